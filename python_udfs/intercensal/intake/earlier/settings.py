"""Which of a study's settings differ from those of its earlier releases."""

import pyarrow as pa
from pydantic import ValidationError

from intercensal.settings import Study, restore


def changed_settings(study: Study, earlier: dict[str, str]) -> list[pa.Table]:
    """Return a staged record for each of the `earlier` settings, with the names of those that differ now.

    `earlier` has JSON by its fingerprint. It is read as this version would read it, so that a new default is no change.
    """
    present, records = study.model_dump(mode="json"), []
    for fingerprint, text in earlier.items():
        try:
            then = restore(text).model_dump(mode="json")
        except ValidationError:
            continue
        names = sorted(name for name in present | then if present.get(name) != then.get(name))
        records.append({"record": "settings", "settings_fingerprint": fingerprint, "changed_settings": names})
    return [pa.Table.from_pylist(records)] if records else []
