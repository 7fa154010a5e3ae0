"""Reports all the totals and subtotals among a table's rows at once, with the setting that leaves them out.

A key is a column of labels, such as areas. A suspect is a label that seems to be a total, either surely or doubtfully.
"""

import json
from collections.abc import Mapping

from intercensal.common import sql
from intercensal.common.problems import RefusalError
from intercensal.intake.checks.total_evidence import Suspect, named_like_totals, suspects_in
from intercensal.intake.reading import Reading

_MOST_ROUNDS, _MOST_SPELT_OUT = 100, 8


def check_for_totals(reading: Reading, column: str) -> None:
    """Refuse labels whose counts in `column` are the sums of others, and warn where that is in doubt."""
    found = suspected_totals(reading, column)
    if doubtful := with_certainty(found, is_sure=False):
        reading.warn("total_among_rows", *_message(reading, doubtful))
    if sure := with_certainty(found, is_sure=True):
        text, line = _message(reading, sure)
        raise RefusalError("total_among_rows", text, line=line)


def with_certainty(found: Mapping[str, list[Suspect]], *, is_sure: bool) -> dict[str, list[Suspect]]:
    """Return only the sure suspects or only the doubtful ones, for each key that has any."""
    chosen = {key: [suspect for suspect in suspects if suspect.is_sure == is_sure] for key, suspects in found.items()}
    return {key: suspects for key, suspects in chosen.items() if suspects}


def _message(reading: Reading, suspects: Mapping[str, list[Suspect]]) -> tuple[str, int | None]:
    """Return a message that names the first suspect and says how to leave them all out, and that suspect's line."""
    key = next(iter(suspects))
    first, others = suspects[key][0], sum(map(len, suspects.values())) - 1
    advice = f"So would {others:,} more. Leave them out" if others else "Leave it out"
    text = f'has "{first.label}" in "{reading.headers[key]}", which {first.reason} and would count people twice.'
    return f"{text} {advice}, {_remedy(reading, suspects)}", reading.line_of(key, first.label)


def warn_of_overall_means(reading: Reading, key: str) -> None:
    """Warn of an area that is named like a total. Means do not add up, so only its name gives it away."""
    slices = reading.slices(key)
    if slices.height > 1 and (labels := named_like_totals(slices)["label"].to_list()):
        suspects = [Suspect(label, "is named like a total", is_sure=False) for label in labels]
        text = (
            f'has "{labels[0]}" in "{reading.headers[key]}", which {suspects[0].reason} but would count as one more '
            f"area. Leave it out, {_remedy(reading, {key: suspects})}"
        )
        reading.warn("total_among_rows", text, reading.line_of(key, labels[0]))


def _remedy(reading: Reading, suspects: Mapping[str, list[Suspect]]) -> str:
    setting = json.dumps(exclusions(reading, suspects), ensure_ascii=False)
    return f"as with  exclude: {setting}  or, if it is no total, say so with  allow: totals"


def suspected_totals(reading: Reading, column: str) -> dict[str, list[Suspect]]:
    """Return the labels that seem to be totals, by the column of their key.

    A subtotal may show only once those within it are gone, so the search repeats without the sure ones.
    """
    keys = {key: role for role, key in (reading.keys | reading.summed).items() if role not in ("period", "cluster")}
    found: dict[str, dict[str, Suspect]] = {}
    for _ in range(_MOST_ROUNDS):
        latest = {key: suspects_in(reading, key, column, is_place=role == "area") for key, role in keys.items()}
        for key, suspects in latest.items():
            found.setdefault(key, {}).update({suspect.label: suspect for suspect in suspects})
        gone = {key: [suspect.label for suspect in suspects if suspect.is_sure] for key, suspects in latest.items()}
        if not any(gone.values()):
            return {key: list(suspects.values()) for key, suspects in found.items() if suspects}
        # The sure ones are dropped from a copy, so the caller's rows stay as they are.
        reading = reading.trial()
        reading.keep(" and ".join(f"{key} not in ({sql.texts(labels)})" for key, labels in gone.items() if labels))
        reading.store(f"from {reading.rows}")
    reading.warn("total_among_rows", "has more subtotals than one search can list.")
    return {key: list(suspects.values()) for key, suspects in found.items() if suspects}


def exclusions(reading: Reading, suspects: Mapping[str, list[Suspect]]) -> dict[str, str | list[str]]:
    """Return the `exclude` setting that leaves the suspects out.

    Where there are many, those of a length that no other label has are written as a pattern, such as "???".
    """
    setting: dict[str, str | list[str]] = {}
    for key, of_key in suspects.items():
        labels = [suspect.label for suspect in of_key]
        kept_lengths = set(map(len, set(reading.slices(key)["label"]) - set(labels)))
        if len(labels) > _MOST_SPELT_OUT:
            patterns = (label if len(label) in {1, *kept_lengths} else "?" * len(label) for label in labels)
            labels = list(dict.fromkeys(patterns))
        setting[reading.headers[key]] = labels if len(labels) > 1 else labels[0]
    return setting
