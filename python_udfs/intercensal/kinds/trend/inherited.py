"""What a trend's populations inherit from the studies that gave its censuses, its populations and its benchmarks."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from intercensal.kernels.arrays import ratio
from intercensal.kernels.inherited import Errors
from intercensal.kernels.trend.paths import InheritedSeries
from intercensal.kinds.grid import Grid
from intercensal.kinds.inherited import InputDraws


def inherited_series(grid: Grid, draws: pl.DataFrame, closing_period: int | None) -> InheritedSeries:
    rows = {"census": 0} | ({} if closing_period is None else {"closing_census": closing_period - grid.cells[0]})
    censuses = {row: _of_shares(InputDraws.of(draws, name), [grid.areas]) for name, row in rows.items()}
    return InheritedSeries(
        InputDraws.of(draws, "area_totals").errors([grid.cells, grid.areas]),
        _of_shares(InputDraws.of(draws, "benchmarks"), [grid.cells]),
        {row: errors for row, errors in censuses.items() if errors is not None},
    )


def _of_shares(given: InputDraws, axes: Sequence[pl.Series]) -> Errors | None:
    if not given:
        return None
    count, total = (given.figures(axes, role) for role in ("count", "total"))
    of_count, of_total = (0.0 if (one := given.errors(axes, role)) is None else one for role in ("count", "total"))
    share = ratio(count, total)
    return (ratio(count + of_count, total + of_total, share) - share).astype(np.float32)
