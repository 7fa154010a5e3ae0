"""Publishes one study as a file for a GIS: one feature for each area, with its figures as fields."""

from intercensal.common.problems import CommandError, UsageError, listed
from intercensal.common.progress import announce
from intercensal.common.targets import MAP_TABLES, Target
from intercensal.publishing.map_files import geojson, geopackage
from intercensal.publishing.map_files.features import features
from intercensal.publishing.outgoing import Outgoing
from intercensal.publishing.released import Released
from intercensal.publishing.replacing import replacing

_REMEDY = "Give it boundaries, or coordinates in its areas, and build it again."


def publish(edition: Outgoing, target: Target) -> None:
    """Write the map file. If the study has no current release, remove the file that an earlier publish wrote."""
    form = geojson if target.form == "geojson" else geopackage
    study = _chosen(edition, target.studies[0] if target.studies else None)
    if study is None:
        # The file would go on showing a release that was withdrawn.
        if target.path.is_file() and form.is_ours(target.path):
            target.path.unlink()
        announce(f"warning: there is no current release to map, so there is no file {target.path}.")
        return
    layer = features(study, form.MOST_FIELDS, target.tables or MAP_TABLES)
    with replacing(target.path, form.is_ours) as draft:
        form.write(layer, draft)


def _chosen(edition: Outgoing, name: str | None) -> Released | None:
    """Return the edition's one study that has shapes or centres, or None if the study has no current release.

    `name` is the study that the user asked for, if any.
    """
    studies = {release["study"]: Released(edition, release) for release in edition.releases}
    placed = [key for key, study in studies.items() if study.system is not None]
    # A study that was asked for (`chosen`) has no public release (`shown`).
    if not placed and edition.rows("from chosen anti join shown using (study)"):
        return None
    if not placed:
        lacking = f'The study "{name}" has no' if name else "No study has"
        raise CommandError(f"{lacking} shapes or centres to map. {_REMEDY}")
    if len(placed) > 1:
        raise UsageError(f"A map file holds one study. Choose from {listed(placed, 30)} with --study.")
    return studies[placed[0]]
