"""Cross-validation and sensitivity, for every kind. Neither moves an estimate or the choice of method."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Protocol

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, ratio
from intercensal.kernels.folds import FOLDS, by_area, mean_loss, thinned
from intercensal.kernels.workers import BYTES_PER_FITTED_CELL
from intercensal.kinds.grid import Grid
from intercensal.kinds.results import Results
from intercensal.settings import Study

_TRUST = {"half": 0.5, "twice": 2.0}
_AREAS_NAMED = 10
# A large study scores fewer folds, each of which then has respondents enough.
_CELLS_SCORED = 150_000
# Keeps the folds apart from every batch of replicates.
_FOLD_STREAM = 1 << 41

Refitters = Mapping[str, Callable[[], Floats]]


class Refits(Protocol):
    """A study's fitted methods, with their survey as an array of which any part is a survey too."""

    @property
    def survey(self) -> Floats: ...

    def folds(self, rng: np.random.Generator) -> Floats:
        """The part that each fold holds out."""

    def refitters(self, samples: Floats) -> Refitters:
        """For each method, what gives its cells from a batch of surveys. They are NaN where its fit fails."""

    def losses(self, cells: Floats, held_out: Floats) -> tuple[Floats, Floats]:
        """The summed loss and the respondents, as (fold, area)."""

    def trusting(self, method: str, factor: float) -> Floats:
        """The method's cells if the survey said so many times as much."""


def report_evidence(results: Results, settings: Study, refits: Refits, areas: pl.Series, cells: Floats) -> None:
    """`cells` are those published."""
    if wants_evidence(settings, refits):
        cross_validate(results, refits, settings.seed, cells.size)
        report_sensitivity(results, refits, areas, cells)


def wants_evidence(settings: Study, refits: Refits) -> bool:
    return settings.evidence and bool(refits.survey.any())


def _losses(refits: Refits, refitters: Refitters, held_out: Floats, method: str) -> tuple[Floats, Floats]:
    return refits.losses(refitters[method](), held_out)


def cross_validate(results: Results, refits: Refits, seed: int, cells: int) -> None:
    count = int(np.clip(_CELLS_SCORED // cells, 1, FOLDS))
    held_out = refits.folds(np.random.default_rng([seed, _FOLD_STREAM]))[:count].copy()
    needs = BYTES_PER_FITTED_CELL * cells * count
    # What rounding leaves of a count that was held out whole is no respondent.
    others = np.where(np.isclose(held_out, refits.survey, rtol=1e-12, atol=0), 0.0, refits.survey - held_out)
    methods = list(refitters := refits.refitters(others))[::-1]
    each = results.workers.map(partial(_losses, refits, refitters, held_out), methods, needs, ahead=len(methods))
    losses = dict(zip(methods, each, strict=True))
    published, sizes = losses[str(results.published)]
    score, _ = mean_loss(published, sizes)
    results.diagnostic(None, "folds_scored", len(held_out))
    for method, (own, _) in losses.items():
        gap, error = mean_loss(own - published, sizes)
        results.diagnostic(method, "cross_validation", score + gap)
        results.diagnostic(method, "cross_validation_gap", gap)
        results.diagnostic(method, "cross_validation_gap_std_error", error)


def report_sensitivity(results: Results, refits: Refits, areas: pl.Series, cells: Floats) -> None:
    """The sum of the cells' moves, up or down, over the sum of the cells."""
    method, sizes = str(results.published), by_area(np.abs(cells)[None])[0]
    try:
        needs = BYTES_PER_FITTED_CELL * cells.size
        usual, *others = results.workers.map(partial(refits.trusting, method), [1.0, *_TRUST.values()], needs)
        for term, other in zip(_TRUST, others, strict=True):
            moves = by_area(np.abs(other - usual)[None])[0]
            relative = np.round(ratio(moves, sizes), 9)
            results.diagnostic(method, "sensitivity", np.round(ratio(moves.sum(), sizes.sum()), 9), term=term)
            most = np.argsort(-relative, kind="stable")[: min(_AREAS_NAMED, int(np.count_nonzero(relative)))]
            results.diagnostic(method, "sensitivity", relative[most], areas.gather(most), term=term)
    except NotEstimableError:
        return


def fold_weights(grid: Grid, rows: pl.DataFrame, *, of_totals: bool = False) -> Floats | None:
    """The weight of each cell in each fold of clusters, or that of its total. None for a survey without clusters."""
    if not rows["fold_weights"].count():
        return None
    each = (rows.with_columns(pl.col("fold_weights").list.get(FOLDS * of_totals + k)) for k in range(FOLDS))
    return np.stack([grid.array(one, "fold_weights") for one in each])


def folds_of(rng: np.random.Generator, counts: Floats, weights: Floats | None) -> Floats:
    """Effective counts as (fold, ...): as their clusters' `weights` fall, or else thinned."""
    return thinned(rng, counts) if weights is None else counts * ratio(weights, weights.sum(axis=0))


def for_each(fit: Callable[..., Floats], *batches: Iterable[Any]) -> Floats:
    """For a method that cannot refit a whole batch at once."""
    return np.stack(list(map(fit, *batches)))


def where_it_worked(cells: Floats, worked: Flags) -> Floats:
    return np.where(worked.reshape(-1, *[1] * (cells.ndim - 1)), cells, np.nan)
