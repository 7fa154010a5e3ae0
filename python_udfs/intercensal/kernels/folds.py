"""Splits a survey into folds, and scores predictions on the fold that they did not see."""

import numpy as np

from intercensal.kernels.arrays import Floats, Integers, ratio

FOLDS = 5
# With fewer areas, each fold of each is a unit of the standard error.
_FEWEST_AREAS = 5


def thinned(rng: np.random.Generator, counts: Floats) -> Floats:
    """Effective counts as (fold, ...). Thinning a Poisson count leaves independent parts.

    A count that is not whole is cut into pieces whose mean size is 1, which keeps the parts uncorrelated.
    """
    fewer = np.floor(counts)
    pieces = fewer + (rng.random(counts.shape) * counts >= fewer * (fewer + 1 - counts))
    dealt = rng.multinomial(pieces.astype(np.int64), np.full(FOLDS, 1 / FOLDS))
    return np.moveaxis(dealt, -1, 0) * ratio(counts, pieces)


def dealt(rng: np.random.Generator, homes: Integers) -> Floats:
    """(fold, cluster), with 1 in each cluster's fold. The clusters of one home are spread evenly."""
    turns = np.argsort(np.lexsort((rng.random(len(homes)), homes)))
    return np.equal.outer(np.arange(FOLDS), turns % FOLDS).astype(float)


def brier_losses(held_out: Floats, chances: Floats) -> Floats:
    """Brier's score summed over the respondents of each area, for arrays (fold, ..., outcome, area)."""
    sizes = held_out.sum(axis=-2)
    return by_area(sizes * (1 + (chances**2).sum(axis=-2)) - 2 * (held_out * chances).sum(axis=-2))


def by_area(values: Floats) -> Floats:
    """(fold, ..., area) added up to (fold, area)."""
    return values.reshape(len(values), -1, values.shape[-1]).sum(axis=1)


def mean_loss(losses: Floats, sizes: Floats) -> tuple[float, float]:
    """The loss for each respondent, and its standard error between areas. Arrays are (fold, area).

    A fold with a loss that is not known is left out.
    """
    known = np.isfinite(losses).all(axis=1)
    losses, sizes = losses[known], sizes[known]
    if sizes.any(axis=0).sum() >= _FEWEST_AREAS:
        losses, sizes = losses.sum(axis=0), sizes.sum(axis=0)
    mean, units = ratio(losses.sum(), sizes.sum(), np.nan), np.count_nonzero(sizes)
    squares = ((losses - mean * sizes) ** 2).sum() * ratio(units, units - 1, np.nan)
    return float(mean), float(ratio(np.sqrt(squares), sizes.sum(), np.nan))
