"""Explains an estimate as a sum of steps from the census, such as growth, national change and the area's own sample."""

from collections.abc import Mapping

import numpy as np

from intercensal.kernels.arrays import Floats
from intercensal.kernels.hierarchical import Coefficients, PlaceEffects, Posterior
from intercensal.kernels.hierarchical.model import Term
from intercensal.warehouse.definitions import macro

# The cells as they stand after each step, by the step's name. A study gives only the steps that it has.
Stages = Mapping[str, Floats]

# The steps that an area shares with others, in order.
SHARED_STEPS = ("national_change", "shared_pattern", "neighbours_and_covariates")
# The step of a model's term, by the `part` of its prior in priors.csv. Any other is of neighbours or covariates.
_STEP_OF_PART = {
    "national_level": "national_change",
    "census_pattern": "shared_pattern",
    "size_and_growth": "shared_pattern",
    "": "shared_pattern",
}


def contributions(stages: Stages) -> dict[str, Floats]:
    """What each step adds to the stage before it, under the name of the step's column."""
    added, before = {}, np.zeros(1)
    for step in sorted(stages, key=macro("explanation_steps").index):
        added[f"step_{step}"] = stages[step] - before
        before = stages[step]
    return added


def logs_after_each_step(posterior: Posterior) -> dict[str, Floats]:
    """The hierarchical model's linear predictor after each step, as that step's terms are added to the offset."""
    moves = {step: np.zeros(1) for step in SHARED_STEPS}
    for term, cells in posterior.changes():
        if step := _shared_step_of(term):
            moves[step] = moves[step] + cells
    logs, by_step = posterior.model.offset, {}
    for step, move in moves.items():
        logs = logs + move
        by_step[step] = logs
    return by_step | {"own_sample": posterior.logs}


def _shared_step_of(term: Term) -> str | None:
    """The step that a term belongs to, or None for an effect of the area alone."""
    if isinstance(term, PlaceEffects):
        return "neighbours_and_covariates"
    if isinstance(term, Coefficients) and term.prior.part != "area":
        return _STEP_OF_PART.get(term.prior.part, "neighbours_and_covariates")
    return None
