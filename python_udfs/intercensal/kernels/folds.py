"""Cross-validation: splits a survey into folds, and scores predictions on the fold that was held out."""

import numpy as np

from intercensal.kernels.arrays import Floats, Integers, ratio

FOLDS = 5
# With fewer sampled areas than this, the standard error treats each pair of fold and area as a unit.
_FEWEST_AREAS = 5


def thinned(rng: np.random.Generator, counts: Floats) -> Floats:
    """Split effective counts at random into folds, as (fold, ...). Thinning a Poisson count leaves independent parts.

    A count that is not a whole number is cut into pieces whose mean size is 1, which keeps the parts uncorrelated.
    """
    whole_part = np.floor(counts)
    # The number of pieces is rounded up or down at random. A count between 0 and 1 is always one piece.
    pieces = whole_part + (rng.random(counts.shape) * counts >= whole_part * (whole_part + 1 - counts))
    pieces_by_fold = rng.multinomial(pieces.astype(np.int64), np.full(FOLDS, 1 / FOLDS))
    return np.moveaxis(pieces_by_fold, -1, 0) * ratio(counts, pieces)


def cluster_folds(rng: np.random.Generator, homes: Integers) -> Floats:
    """Assign clusters to folds at random. Return indicators (fold, cluster), with 1 in each cluster's fold.

    `homes` gives each cluster's area or other group. The clusters of a group are spread evenly over the folds.
    """
    # The clusters are sorted by group, at random within it, and then dealt to the folds in turn.
    ranks = np.argsort(np.lexsort((rng.random(len(homes)), homes)))
    return np.equal.outer(np.arange(FOLDS), ranks % FOLDS).astype(float)


def brier_losses(held_out: Floats, probabilities: Floats) -> Floats:
    """Return Brier's score summed over the held-out respondents, as (fold, area).

    The held-out counts and the predicted probabilities are both (fold, ..., outcome, area).
    """
    sizes = held_out.sum(axis=-2)
    return by_area(sizes * (1 + (probabilities**2).sum(axis=-2)) - 2 * (held_out * probabilities).sum(axis=-2))


def by_area(values: Floats) -> Floats:
    """Add up values (fold, ..., area) to (fold, area)."""
    return values.reshape(len(values), -1, values.shape[-1]).sum(axis=1)


def mean_loss(losses: Floats, sizes: Floats) -> tuple[float, float]:
    """Return the mean loss per respondent, and its standard error between areas.

    The summed losses and the numbers of respondents are both (fold, area). A fold with an unknown loss is left out.
    """
    known = np.isfinite(losses).all(axis=1)
    losses, sizes = losses[known], sizes[known]
    if sizes.any(axis=0).sum() >= _FEWEST_AREAS:
        losses, sizes = losses.sum(axis=0), sizes.sum(axis=0)
    mean, units = ratio(losses.sum(), sizes.sum(), np.nan), np.count_nonzero(sizes)
    squares = ((losses - mean * sizes) ** 2).sum() * ratio(units, units - 1, np.nan)
    return float(mean), float(ratio(np.sqrt(squares), sizes.sum(), np.nan))
