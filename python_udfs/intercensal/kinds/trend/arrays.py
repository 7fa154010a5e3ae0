"""A trend study's rows as the kernels' arrays. `cells` always has a row for each area and period."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from intercensal.common.problems import listed
from intercensal.kernels.arrays import Floats
from intercensal.kernels.trend.series import Series, collinear_covariates
from intercensal.kernels.trend.terms import TrendFeatures
from intercensal.kinds.grid import Grid
from intercensal.kinds.places import CovariateValues
from intercensal.kinds.results import Results
from intercensal.settings import Trend


@dataclass(frozen=True)
class CensusShares:
    """The census's shares, NaN where unknown, and its totals. Both are (period, area), and the same in every period."""

    shares: Floats
    totals: Floats

    @classmethod
    def of(cls, grid: Grid, cells: pl.DataFrame) -> "CensusShares":
        return cls(grid.array(cells, "census_share", null=np.nan)[0], grid.array(cells, "census_total")[0])


def to_series(settings: Trend, grid: Grid, cells: pl.DataFrame, covariates: CovariateValues) -> Series:
    """The survey, the census and the totals as arrays of (period, area), without any closing census."""
    return Series(
        counts=grid.array(cells, "effective_count")[0],
        sizes=grid.array(cells, "effective_size")[0],
        census=grid.array(cells, "census_logit")[0, 0] if settings.census else None,
        covariates=covariates.values,
        populations=grid.array(cells, "population")[0],
        benchmarks=grid.array(cells, "benchmark", fill=np.nan)[0, :, 0],
        uncounted=grid.array(cells, "census_total")[0, 0] == 0 if settings.census else None,
        anchors={0: grid.array(cells, "census_share", null=np.nan)[0, 0]} if settings.meets_census else {},
    )


def with_closing(series: Series, grid: Grid, cells: pl.DataFrame) -> Series:
    """The series with the closing census as a second census that it must meet."""
    row = cells["closing_period"][0] - grid.cells[0]
    shares = grid.array(cells, "closing_share", null=np.nan)[0, 0]
    return replace(series, anchors=series.anchors | {row: shares}, closing=grid.array(cells, "closing_logit")[0, 0])


def to_features(grid: Grid, features: pl.DataFrame, contrasts: pl.DataFrame) -> TrendFeatures:
    """What SQL derived of each area for the hierarchical model, as arrays over the areas."""
    by_level = contrasts.partition_by("level", as_dict=True)
    return TrendFeatures(
        **{name: grid.array(features, name)[0, 0] for name in ("centred_logit", "size", "growth")},
        group_contrasts={level: grid.array(rows, "contrast")[0, 0] for (level,), rows in by_level.items()},
    )


def without_collinear(results: Results, covariates: CovariateValues, series: Series) -> CovariateValues:
    """The covariates that do not follow from the others and the census. Each that does gets a warning."""
    names, collinear = [*covariates.names, "the census"], collinear_covariates(series)
    for number, others in collinear.items():
        text = f'covariates has "{names[number]}", which follows from {listed(names[other] for other in others)}.'
        results.warn("covariate_unused", f"{text} It adds nothing, and is left out.", "covariates")
    return covariates.without(collinear)
