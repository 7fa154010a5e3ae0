"""Which of a study's settings differ from those of its earlier releases."""

import pyarrow as pa
from pydantic import ValidationError

from intercensal.settings import Study, restore


def changed_settings(study: Study, earlier: dict[str, str]) -> list[pa.Table]:
    """A record for each of the `earlier` settings, which are JSON by their fingerprint.

    They are read as this version would read them, so that a default which it has added is no change.
    """
    present, records = study.model_dump(mode="json"), []
    for fingerprint, text in earlier.items():
        try:
            then = restore(text).model_dump(mode="json")
        except ValidationError:
            continue
        names = sorted(name for name in present | then if present.get(name) != then.get(name))
        records.append({"record": "settings", "label": fingerprint, "found": names})
    return [pa.Table.from_pylist(records)] if records else []
