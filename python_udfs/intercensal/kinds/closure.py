"""The error of closure: how far the estimates that were made without the closing census are from it."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Floats, NotEstimableError, ratio
from intercensal.kernels.intervals import Estimand, Interval
from intercensal.kernels.replicates import Job
from intercensal.kinds.bootstrap import run_replicates
from intercensal.kinds.results import Results
from intercensal.settings import Study


def interval_without_closing(
    results: Results, settings: Study, estimand: Estimand, make_job: Callable[[list[Estimand]], Job]
) -> Interval | None:
    """The interval that the study would have published without its closing census, or None if it would have had none.

    `estimand` has the cells that were estimated without that census, and `make_job` gives the replicates for them.
    """
    if not settings.replicates:
        return None
    try:
        tally = run_replicates(results, make_job([estimand]), settings.replicates, settings.seed, "closure_replicates")
    except NotEstimableError as reason:
        results.warn("no_intervals", f"closure_interval_coverage is left out, because {reason}.")
        return None
    return estimand.interval(tally.sums[0], tally.used, settings.confidence) if tally else None


def report_closure(
    results: Results,
    period: int,
    axes: Sequence[pl.Series],
    estimates: Mapping[str, Floats],
    census: Floats,
    limits: tuple[Floats, Floats] | None,
    *,
    are_shares: bool,
) -> None:
    """Score each method's `estimates` for the closing `period` against the `census`, which is NaN where unknown.

    The published method also gets each cell's error, and the part of the cells that its `limits` hold.
    """
    for method, cells in estimates.items():
        errors = cells - census
        if are_shares:
            results.diagnostic(method, "closure_share_rmse", np.sqrt(np.nanmean(errors**2)), period=period)
        else:
            misallocated = ratio(np.abs(errors).sum(), 2 * census.sum())
            results.diagnostic(method, "closure_misallocated", misallocated, period=period)
        if method == results.published:
            results.diagnostic(method, "error_of_closure", errors, *axes, period=period)
    if limits is not None:
        lower, upper = limits
        is_held = (lower - 1e-6 <= census) & (census <= upper + 1e-6)
        coverage = is_held[np.isfinite(census)].mean()
        results.diagnostic(results.published, "closure_interval_coverage", coverage, period=period)
