"""Refuses a study that is too large, before any work is spent on it."""

from collections.abc import Sequence
from math import prod

from intercensal.common import limits, resources
from intercensal.common.problems import RefusalError
from intercensal.intake.reading import Reading
from intercensal.settings import Study, StudyInput

# Peak memory in whole builds, as docs/methods/performance.md gives it.
_FIXED_BYTES = 450 << 20
_BYTES_PER_CELL_OVER_TIME, _BYTES_PER_METHOD = 3000, 35
_BYTES_PER_DRAW, _BYTES_FOR_EVIDENCE_OVER_TIME = 4, 400
_MOST_PERIODS = 200
_SPANNING = ("census", "survey", "area_totals", "category_totals", "closing_census")


def check_size(study: Study, read: Sequence[tuple[StudyInput, Reading]]) -> None:
    sizes = _sizes(read)
    if study.over_time and (periods := _periods(study, read)) > 1:
        sizes["period"] = periods
    cells, shape = prod(sizes.values()), " x ".join(f"{size:,} {key}" for key, size in sizes.items())
    if cells > limits.STUDY_CELLS:
        raise RefusalError(
            "too_large",
            f"the study would have {shape}, past the limit of {limits.STUDY_CELLS:,} cells. "
            "Check the columns, or split it.",
        )
    each = _BYTES_PER_CELL_OVER_TIME if study.over_time else limits.BYTES_PER_CELL
    needed, at_least = (cells * (each + _BYTES_PER_METHOD * count) for count in (len(study.candidates()), 1))
    # By default, draws are kept only while they are a small part of this.
    needed, at_least = (
        one + cells * study.replicates * _BYTES_PER_DRAW * bool(study.keep_draws) for one in (needed, at_least)
    )
    for_evidence = cells * _BYTES_FOR_EVIDENCE_OVER_TIME * (study.evidence and study.over_time)
    needed += int(study.bytes_for_pairs(sizes)) + for_evidence
    if needed > (room := max(resources.memory() - _FIXED_BYTES, _FIXED_BYTES / 4)):
        remedy = "List a single method in methods," if at_least <= room else "Drop a stratum or periods,"
        remedy = "Set  evidence: false," if needed - for_evidence <= room else remedy
        remedy = "Leave out keep_draws," if study.keep_draws else remedy
        raise RefusalError(
            "too_large",
            f"the study has {shape}, and needs about {(_FIXED_BYTES + needed) / 2**30:.1f} GB of memory, but this "
            f"process may use {resources.memory() / 2**30:.1f} GB. {remedy} merge categories, or split it into studies "
            f"of at most {int(sizes.get('area', 1) * room / needed):,} areas.",
        )


def _periods(study: Study, read: Sequence[tuple[StudyInput, Reading]]) -> int:
    """A series has every period from its first to its last, whether or not an input names it."""
    named = [getattr(study, "census_period", None), getattr(study, "period", None), *getattr(study, "periods", [])]
    for given, reading in read:
        if "period" in reading.keys and given.setting in (("survey",) if study.is_mean else _SPANNING):
            named += map(int, reading.labels[reading.keys["period"]])
    known = [period for period in named if period is not None]
    first = getattr(study, "census_period", None)
    span = max(known) - (min(known) if first is None else first) + 1 if known else 0
    # A longer series is refused for its length, with advice of its own.
    return span if span <= _MOST_PERIODS else 0


def _sizes(read: Sequence[tuple[StudyInput, Reading]]) -> dict[str, int]:
    """The labels of each key, in the inputs that define it if any does."""
    found: dict[str, tuple[bool, int]] = {}
    for given, reading in read:
        for key, column in reading.keys.items():
            if key != "cluster" and given.setting not in ("truth", "areas"):
                defines = key in given.traits.defines and not given.spec.level
                found[key] = max(found.get(key, (False, 1)), (defines, len(reading.labels[column])))
    return {key: size for key, (_, size) in found.items()}
