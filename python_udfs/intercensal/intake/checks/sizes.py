"""Refuses a study that is too large, before any work is spent on it."""

from collections.abc import Iterable
from math import prod

from intercensal.common import limits, resources
from intercensal.common.problems import RefusalError
from intercensal.intake.reading import Reading
from intercensal.settings import Study, StudyInput

# Peak memory in whole builds, as docs/methods/performance.md gives it.
_FIXED_BYTES = 450 << 20
_BYTES_PER_CELL_OVER_TIME, _BYTES_PER_METHOD = 3000, 35
_BYTES_PER_DRAW, _BYTES_FOR_EVIDENCE_OVER_TIME = 4, 400


def check_size(study: Study, read: Iterable[tuple[StudyInput, Reading]]) -> None:
    sizes = _sizes(read)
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


def _sizes(read: Iterable[tuple[StudyInput, Reading]]) -> dict[str, int]:
    """The labels of each key, in the inputs that define it if any does."""
    found: dict[str, tuple[bool, int]] = {}
    for given, reading in read:
        for key, column in reading.keys.items():
            if key != "cluster" and given.setting not in ("truth", "areas"):
                defines = key in given.traits.defines and not given.spec.level
                found[key] = max(found.get(key, (False, 1)), (defines, len(reading.labels[column])))
    return {key: size for key, (_, size) in found.items()}
