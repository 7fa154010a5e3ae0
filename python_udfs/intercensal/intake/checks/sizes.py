"""Refuses a study that is too large, before any work is spent on it."""

from collections.abc import Sequence
from math import prod

from intercensal.common import limits, resources
from intercensal.common.problems import RefusalError
from intercensal.intake.reading import Reading
from intercensal.settings import Study, StudyInput
from intercensal.warehouse.definitions import macro

# The peak memory of whole builds, as docs/methods/performance.md gives it. All but the first are for each cell.
_FIXED_BYTES = 450 << 20
_BYTES_PER_CELL_OVER_TIME = 3000
_BYTES_PER_METHOD = 35
_BYTES_PER_DRAW = 4
_BYTES_FOR_EVIDENCE_OVER_TIME = 400

# Each input as the settings give it, with what was read from it.
_Readings = Sequence[tuple[StudyInput, Reading]]


def check_size(study: Study, readings: _Readings) -> None:
    """Raise RefusalError if the study has more cells than the limit, or needs more memory than there is."""
    sizes = _label_counts(readings)
    if study.over_time and (periods := _periods_to_estimate(study, readings)) > 1:
        sizes["period"] = periods
    if prod(sizes.values()) > limits.STUDY_CELLS:
        raise RefusalError(
            "too_large",
            f"the study would have {_as_text(sizes)}, past the limit of {limits.STUDY_CELLS:,} cells. "
            "Check the columns, or split it.",
        )
    _check_memory(study, sizes)


def _check_memory(study: Study, sizes: dict[str, int]) -> None:
    """Refuse a study that needs more memory than this process may use, and say which setting to change."""
    cells = prod(sizes.values())
    for_cells = cells * (_BYTES_PER_CELL_OVER_TIME if study.over_time else limits.BYTES_PER_CELL)
    for_each_method = cells * _BYTES_PER_METHOD
    # Unless the study asks for its draws, they are kept only while they are a small part of the whole.
    for_draws = cells * study.replicates * _BYTES_PER_DRAW if study.keep_draws else 0
    for_evidence = cells * _BYTES_FOR_EVIDENCE_OVER_TIME if study.evidence and study.over_time else 0
    # Some methods also hold a term for each pair of categories.
    for_methods = for_each_method * len(study.candidates()) + int(study.bytes_for_pairs(sizes))
    needed = for_cells + for_methods + for_draws + for_evidence
    # The bytes that are left for the study, which are never taken to be under a quarter of the fixed part.
    room = max(resources.memory() - _FIXED_BYTES, _FIXED_BYTES / 4)
    if needed <= room:
        return
    if study.keep_draws:
        remedy = "Leave out keep_draws,"
    elif needed - for_evidence <= room:
        remedy = "Set  evidence: false,"
    elif for_cells + for_each_method <= room:
        remedy = "List a single method in methods,"
    else:
        remedy = "Drop a stratum or periods,"
    raise RefusalError(
        "too_large",
        f"the study has {_as_text(sizes)}, and needs about {(_FIXED_BYTES + needed) / 2**30:.1f} GB of memory, but "
        f"this process may use {resources.memory() / 2**30:.1f} GB. {remedy} merge categories, or split it into "
        f"studies of at most {int(sizes.get('area', 1) * room / needed):,} areas.",
    )


def _as_text(sizes: dict[str, int]) -> str:
    return " x ".join(f"{size:,} {key}" for key, size in sizes.items())


def _periods_to_estimate(study: Study, readings: _Readings) -> int:
    """Count the periods from a series' first to its last, by the same SQL as the models use.

    Returns 0 for a series past the limit on periods, because its kind's models refuse that with better advice.
    """
    settings: list[str] = []
    periods: list[int] = []
    for given, reading in readings:
        # Means span the survey alone: their census is only a predictor, and their totals are only weights.
        if "period" in reading.keys and (study.measure.is_additive or given.setting == "survey"):
            labels = reading.labels[reading.keys["period"]]
            settings += [given.setting for _ in labels]
            periods += map(int, labels)
    spans = macro(
        "period_spans",
        "(select '' as study, $1 as settings)",
        "(select '' as study, unnest($2::varchar[]) as setting, unnest($3::bigint[]) as period)",
    )
    query = f"select last_period - least(first_period, first_requested_period) + 1 from ({spans})"
    connection = readings[0][1].catalog.connection
    ((count,),) = connection.execute(query, [study.model_dump_json(), settings, periods]).fetchall()
    return count if count is not None and count <= macro("most_periods") else 0


def _label_counts(readings: _Readings) -> dict[str, int]:
    """Count the labels of each key: the most in any input that defines the key, or else in any input that has it."""
    # For each key, the greatest (defines it, number of labels). An input defines a key if it sets the study's labels.
    largest: dict[str, tuple[bool, int]] = {}
    for given, reading in readings:
        for key, column in reading.keys.items():
            if key != "cluster" and given.setting not in ("truth", "areas"):
                defines_key = key in given.traits.defines and not given.spec.level
                largest[key] = max(largest.get(key, (False, 1)), (defines_key, len(reading.labels[column])))
    return {key: count for key, (_, count) in largest.items()}
