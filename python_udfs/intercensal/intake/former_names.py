"""Translates between the staged columns and their former names, for the code that still uses those."""

import pyarrow as pa
import pyarrow.compute as pc

_FORMER = {
    "term": ("attribute", "covariate", "coordinate"),
    "label": ("attribute_label", "file_state"),
    "value": ("covariate_value", "coordinate_value", "mean", "rate", "odds_ratio"),
}


def with_both_names(table: pa.Table) -> pa.Table:
    names = set(table.column_names)
    if "traits" in names and "area" in names:
        # A study that is carried over from the previous run has been through here already.
        return table
    if names == {"record", "label", "found"}:
        return table.rename_columns({"label": "settings_fingerprint", "found": "changed_settings"})
    if {"term", "value"} <= names:
        return table.append_column("coordinate", table["term"]).append_column("coordinate_value", table["value"])
    if {"term", "label"} <= names:
        table = table.append_column("in_degrees", pc.equal(table["term"], "degrees"))
        return table.append_column("coordinate_system", table["label"])
    if "notes" in names:
        return table.append_column("message", [["\n".join(table["notes"][0].as_py()) or None]])
    for former, present in _FORMER.items():
        for name in names.intersection(present):
            table = table.append_column(former, table[name])
    return table
