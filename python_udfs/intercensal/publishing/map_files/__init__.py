"""One study as a file for a GIS: one feature an area, with its figures as fields."""

from intercensal.common.problems import CommandError, UsageError, listed
from intercensal.common.progress import announce
from intercensal.common.targets import MAP_TABLES, Target
from intercensal.publishing.map_files import geojson, geopackage
from intercensal.publishing.map_files.features import features
from intercensal.publishing.outgoing import Outgoing
from intercensal.publishing.released import Released
from intercensal.publishing.replacing import replacing

_REMEDY = "Give it boundaries, or coordinates in its areas, and build it again."


def publish(figures: Outgoing, target: Target) -> None:
    form = geojson if target.form == "geojson" else geopackage
    if (study := _chosen(figures, next(iter(target.studies), None))) is None:
        # The file would go on showing a release that was withdrawn.
        if target.path.is_file() and form.is_ours(target.path):
            target.path.unlink()
        announce(f"warning: there is no current release to map, so there is no file {target.path}.")
        return
    layer = features(study, form.MOST_FIELDS, target.tables or MAP_TABLES)
    with replacing(target.path, form.is_ours) as draft:
        form.write(layer, draft)


def _chosen(figures: Outgoing, name: str | None) -> Released | None:
    """None if the study to map has no current release."""
    studies = {release["study"]: Released(figures, release) for release in figures.releases}
    placed = [one for one in studies if studies[one].system is not None]
    if not placed and figures.rows("from chosen anti join shown using (study)"):
        return None
    if not placed:
        lacking = f'The study "{name}" has no' if name else "No study has"
        raise CommandError(f"{lacking} shapes or centres to map. {_REMEDY}")
    if len(placed) > 1:
        raise UsageError(f"A map file holds one study. Choose from {listed(placed, 30)} with --study.")
    return studies[placed[0]]
