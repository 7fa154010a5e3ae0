"""The errors that a trend inherits from the earlier studies that gave its censuses, populations and benchmarks."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from intercensal.kernels.arrays import ratio
from intercensal.kernels.inherited import Errors
from intercensal.kernels.trend.paths import InheritedSeries
from intercensal.kinds.grid import Grid
from intercensal.kinds.inherited import InputDraws


def inherited_series(grid: Grid, draws: pl.DataFrame, closing_period: int | None) -> InheritedSeries:
    """The inherited errors of each input, from the study's rows of stg_draws. The censuses' are keyed by their row."""
    census_rows = {"census": 0}
    if closing_period is not None:
        census_rows["closing_census"] = closing_period - grid.cells[0]
    censuses = {row: _errors_of_shares(InputDraws.of(draws, name), [grid.areas]) for name, row in census_rows.items()}
    return InheritedSeries(
        InputDraws.of(draws, "area_totals").errors([grid.cells, grid.areas]),
        _errors_of_shares(InputDraws.of(draws, "benchmarks"), [grid.cells]),
        {row: errors for row, errors in censuses.items() if errors is not None},
    )


def _errors_of_shares(given: InputDraws, axes: Sequence[pl.Series]) -> Errors | None:
    """The errors of an input's count over its total, as (draw, *axes). None if the input is exact."""
    if not given:
        return None
    counts, totals = given.figures(axes, "count"), given.figures(axes, "total")
    count_errors, total_errors = given.errors(axes, "count"), given.errors(axes, "total")
    drawn_counts = counts if count_errors is None else counts + count_errors
    drawn_totals = totals if total_errors is None else totals + total_errors
    shares = ratio(counts, totals)
    return (ratio(drawn_counts, drawn_totals, shares) - shares).astype(np.float32)
