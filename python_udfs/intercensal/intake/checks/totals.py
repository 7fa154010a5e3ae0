"""Reports all the totals and subtotals among a table's rows at once, with the setting that leaves them out."""

import json
from collections.abc import Mapping

from intercensal.common import sql
from intercensal.common.problems import RefusalError
from intercensal.intake.checks.total_evidence import Suspect, named_like_totals, suspects_in
from intercensal.intake.reading import Reading

_MOST_ROUNDS, _MOST_SPELT_OUT = 100, 8


def check_for_totals(reading: Reading, column: str) -> None:
    """Refuse the labels that hold the sums of others, and warn where the evidence is thin."""
    found = suspected_totals(reading, column)
    for is_sure in (False, True):
        own = {key: some for key, every in found.items() if (some := [one for one in every if one.is_sure == is_sure])}
        if not own:
            continue
        key, (first, *_) = next(iter(own.items()))
        others = sum(map(len, own.values())) - 1
        text = (
            f'has "{first.label}" in "{reading.headers[key]}", which {first.reason} and would count people twice. '
            + (f"So would {others:,} more. Leave them" if others else "Leave it")
            + f" out, {_remedy(reading, own)}"
        )
        if is_sure:
            raise RefusalError("total_among_rows", text, line=reading.line_of(key, first.label))
        reading.warn("total_among_rows", text, reading.line_of(key, first.label))


def warn_of_overall_means(reading: Reading, key: str) -> None:
    """Means do not add up, so only its name gives such a row away."""
    slices = reading.slices(key)
    if slices.height > 1 and (labels := named_like_totals(slices)["label"].to_list()):
        suspects = [Suspect(label, "is named like a total", False) for label in labels]
        text = (
            f'has "{labels[0]}" in "{reading.headers[key]}", which {suspects[0].reason} but would count as one more '
            f"area. Leave it out, {_remedy(reading, {key: suspects})}"
        )
        reading.warn("total_among_rows", text, reading.line_of(key, labels[0]))


def _remedy(reading: Reading, suspects: Mapping[str, list[Suspect]]) -> str:
    setting = json.dumps(exclusions(reading, suspects), ensure_ascii=False)
    return f"as with  exclude: {setting}  or, if it is no total, say so with  allow: totals"


def suspected_totals(reading: Reading, column: str) -> dict[str, list[Suspect]]:
    """By the column of each key. A subtotal may show only once those within it are gone, so the search repeats."""
    keys = {key: role for role, key in (reading.keys | reading.summed).items() if role not in ("period", "cluster")}
    found: dict[str, dict[str, Suspect]] = {}
    for _ in range(_MOST_ROUNDS):
        latest = {key: suspects_in(reading, key, column, is_place=role == "area") for key, role in keys.items()}
        for key, suspects in latest.items():
            found.setdefault(key, {}).update({one.label: one for one in suspects})
        gone = {key: [one.label for one in suspects if one.is_sure] for key, suspects in latest.items()}
        if not any(gone.values()):
            return {key: list(suspects.values()) for key, suspects in found.items() if suspects}
        reading = reading.trial()
        reading.keep(" and ".join(f"{key} not in ({sql.texts(labels)})" for key, labels in gone.items() if labels))
        reading.store(f"from {reading.rows}")
    reading.warn("total_among_rows", "has more subtotals than one search can list.")
    return {key: list(suspects.values()) for key, suspects in found.items() if suspects}


def exclusions(reading: Reading, suspects: Mapping[str, list[Suspect]]) -> dict[str, str | list[str]]:
    """The setting that leaves them out. Where their lengths tell many codes from the rest, patterns stand for them."""
    setting: dict[str, str | list[str]] = {}
    for key, own in suspects.items():
        labels = [one.label for one in own]
        kept = set(map(len, set(reading.slices(key)["label"]) - set(labels)))
        if len(labels) > _MOST_SPELT_OUT:
            labels = list(dict.fromkeys(one if len(one) in {1, *kept} else "?" * len(one) for one in labels))
        setting[reading.headers[key]] = labels if len(labels) > 1 else labels[0]
    return setting
