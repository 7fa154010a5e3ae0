"""The steps from the census to an estimate. A kind gives its cells as they stand after each step that it has."""

from collections.abc import Mapping

import numpy as np

from intercensal.kernels.arrays import Floats
from intercensal.kernels.hierarchical import Coefficients, PlaceEffects, Posterior
from intercensal.kernels.hierarchical.model import Term
from intercensal.warehouse.definitions import macro

Stages = Mapping[str, Floats]
_SHARED = ("national_change", "shared_pattern", "neighbours_and_covariates")
# By the part of a term's prior. Any other is of the area's neighbours or its covariates.
_STEPS = {
    "national_level": "national_change",
    "census_pattern": "shared_pattern",
    "size_and_growth": "shared_pattern",
    "": "shared_pattern",
}


def contributions(stages: Stages) -> dict[str, Floats]:
    """What each step adds, under its column's name."""
    steps = sorted(stages, key=macro("explanation_steps").index)
    before = [np.zeros(1), *(stages[step] for step in steps)]
    return {f"step_{step}": stages[step] - earlier for step, earlier in zip(steps, before, strict=False)}


def logs_after_each_step(posterior: Posterior) -> dict[str, Floats]:
    """The model's linear predictor, as its terms are added to the offset."""
    moves = {step: np.zeros(1) for step in _SHARED}
    for term, cells in posterior.changes():
        if step := _step_of(term):
            moves[step] = moves[step] + cells
    logs, found = posterior.model.offset, {}
    for step, move in moves.items():
        found[step] = logs = logs + move
    return found | {"own_sample": posterior.logs}


def _step_of(term: Term) -> str | None:
    if isinstance(term, PlaceEffects):
        return "neighbours_and_covariates"
    if isinstance(term, Coefficients) and term.prior.part != "area":
        return _STEPS.get(term.prior.part, "neighbours_and_covariates")
    return None
