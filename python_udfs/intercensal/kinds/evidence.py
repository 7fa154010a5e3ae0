"""Cross-validation and sensitivity to the survey, for every kind. Neither moves an estimate or the choice of method."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Protocol

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Flags, Floats, ratio
from intercensal.kernels.folds import FOLDS, by_area, mean_loss, thinned
from intercensal.kernels.workers import BYTES_PER_FITTED_CELL
from intercensal.kinds.grid import Grid
from intercensal.kinds.results import Results

# Sensitivity is the move in the estimates when the survey's size is multiplied by each of these.
_SURVEY_FACTORS = {"half": 0.5, "twice": 2.0}
_AREAS_NAMED = 10
# A large study scores fewer folds, because each fold then has enough respondents.
_CELLS_SCORED = 150_000
# Keeps the folds' random numbers apart from those of every batch of replicates.
_FOLD_STREAM = 1 << 41

# For each method, a function that refits it and returns its cells as (fold, ...).
Refitters = Mapping[str, Callable[[], Floats]]


class Refits(Protocol):
    """Fits a study's methods again, to a part or a multiple of its survey. Each kind has its own."""

    @property
    def survey(self) -> Floats:
        """The survey as an array that adds up over respondents, so that any part of it is a survey too."""

    def folds(self, rng: np.random.Generator) -> Floats:
        """The part of the `survey` that each fold holds out, as (fold, ...)."""

    def refitters(self, samples: Floats) -> Refitters:
        """For each method, a function that fits it to each of these surveys. Its cells are NaN where a fit fails."""

    def losses(self, cells: Floats, held_out: Floats) -> tuple[Floats, Floats]:
        """The summed loss of the cells on the held-out respondents, and the number of those, each as (fold, area)."""

    def with_sample_scaled(self, method: str, factor: float) -> Floats:
        """The method's cells if the survey had the same results from `factor` times as many respondents."""


def cross_validate(results: Results, refits: Refits, seed: int, cell_count: int) -> None:
    """Score each method on respondents that it was not fitted to, and record its gap from the published method."""
    fold_count = int(np.clip(_CELLS_SCORED // cell_count, 1, FOLDS))
    held_out = refits.folds(np.random.default_rng([seed, _FOLD_STREAM]))[:fold_count].copy()
    # What rounding leaves of a count that was held out whole is no respondent.
    training = np.where(np.isclose(held_out, refits.survey, rtol=1e-12, atol=0), 0.0, refits.survey - held_out)
    refitters = refits.refitters(training)
    slowest_first = list(reversed(list(refitters)))
    bytes_needed = BYTES_PER_FITTED_CELL * cell_count * fold_count
    score = partial(_losses, refits, refitters, held_out)
    scored = results.workers.map(score, slowest_first, bytes_needed, ahead=len(slowest_first))
    by_method = dict(zip(slowest_first, scored, strict=True))

    published_losses, respondents = by_method[str(results.published)]
    published_score, _ = mean_loss(published_losses, respondents)
    results.diagnostic(None, "folds_scored", len(held_out))
    for method, (losses, _) in by_method.items():
        gap, std_error = mean_loss(losses - published_losses, respondents)
        results.diagnostic(method, "cross_validation", published_score + gap)
        results.diagnostic(method, "cross_validation_gap", gap)
        results.diagnostic(method, "cross_validation_gap_std_error", std_error)


def _losses(refits: Refits, refitters: Refitters, held_out: Floats, method: str) -> tuple[Floats, Floats]:
    return refits.losses(refitters[method](), held_out)


def report_sensitivity(results: Results, refits: Refits, areas: pl.Series, cells: Floats) -> None:
    """Record how far the published `cells` would move with half or twice the survey, in all and in the areas most
    moved.

    The statistic is the sum of the cells' moves, up or down, over the sum of the cells.
    """
    method, sizes = str(results.published), by_area(np.abs(cells)[None])[0]
    factors, bytes_needed = [1.0, *_SURVEY_FACTORS.values()], BYTES_PER_FITTED_CELL * cells.size
    usual, *varied = results.workers.map(partial(refits.with_sample_scaled, method), factors, bytes_needed)
    for term, other_cells in zip(_SURVEY_FACTORS, varied, strict=True):
        moves = by_area(np.abs(other_cells - usual)[None])[0]
        results.diagnostic(method, "sensitivity", np.round(ratio(moves.sum(), sizes.sum()), 9), term=term)
        relative = np.round(ratio(moves, sizes), 9)
        most_moved = np.argsort(-relative, kind="stable")[: min(_AREAS_NAMED, int(np.count_nonzero(relative)))]
        results.diagnostic(method, "sensitivity", relative[most_moved], areas.gather(most_moved), term=term)


def fold_weights(grid: Grid, rows: pl.DataFrame, *, of_totals: bool = False) -> Floats | None:
    """The weight that each cell has in each fold of the survey's clusters, or None for a survey without clusters.

    Intake deals the clusters into folds. Its list has a cell's weight in each fold, and then those of the cell's total.
    """
    if not rows["fold_weights"].count():
        return None
    first = FOLDS if of_totals else 0
    by_fold = (rows.with_columns(pl.col("fold_weights").list.get(first + fold)) for fold in range(FOLDS))
    return np.stack([grid.array(fold_rows, "fold_weights") for fold_rows in by_fold])


def folds_of(rng: np.random.Generator, counts: Floats, weights: Floats | None) -> Floats:
    """Split effective counts into (fold, ...): in proportion to their `fold_weights`, or at random without any."""
    return thinned(rng, counts) if weights is None else counts * ratio(weights, weights.sum(axis=0))


def for_each(fit: Callable[..., Floats], *batches: Iterable[Any]) -> Floats:
    """Call `fit` on each item of the batches and stack the cells, for a method that cannot refit a batch at once."""
    return np.stack(list(map(fit, *batches)))


def where_it_worked(cells: Floats, worked: Flags) -> Floats:
    """A batch of cells (fit, ...), with NaN for each fit that did not work."""
    return np.where(np.expand_dims(worked, tuple(range(1, cells.ndim))), cells, np.nan)
