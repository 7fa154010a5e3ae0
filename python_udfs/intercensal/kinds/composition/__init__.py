"""Composition studies: how each area splits by category, in one period or in each period since a census."""

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Flags
from intercensal.kinds.composition.arrays import CompositionRows
from intercensal.kinds.composition.inherited import Inheritance
from intercensal.kinds.composition.one_period import PreparedComposition, prepare_one_period
from intercensal.kinds.composition.series import PreparedSeries, prepare_series
from intercensal.kinds.composition.uncertainty import check_bootstrap
from intercensal.kinds.grid import Grid, allowed_cells
from intercensal.kinds.measures import CountCells
from intercensal.kinds.places import to_places
from intercensal.kinds.results import Results
from intercensal.settings import Composition


def prepare(
    results: Results,
    settings: Composition,
    areas: pl.DataFrame,
    centres: pl.DataFrame,
    covariates: pl.DataFrame,
    margins: pl.DataFrame,
    proxies: pl.DataFrame,
    survey: pl.DataFrame,
    structure: pl.DataFrame,
    area_features: pl.DataFrame,
    contrasts: pl.DataFrame,
    draws: pl.DataFrame,
) -> PreparedComposition | PreparedSeries:
    """Turn a composition study's rows into arrays. It is a series if it has a `census_period`.

    A stratum with nobody in it is zero whatever the method. It is published, but kept out of every fit.
    """
    whole_grid = Grid.of(areas, proxies["category"], margins["stratum"])
    check_bootstrap(results, settings, whole_grid)
    peopled = _peopled_strata(whole_grid, margins)
    cells = CountCells(
        grid=whole_grid,
        sample_sizes=whole_grid.array(survey, "sample_size", without=["category"], null=np.nan)
        if settings.survey
        else None,
        peopled=None if peopled.all() else peopled,
        conditional=settings.bootstrap.population == "redrawn",
    )
    is_kept = pl.col("stratum").is_in([*whole_grid.strata.filter(peopled), ""])
    margins, proxies, survey = margins.filter(is_kept), proxies.filter(is_kept), survey.filter(is_kept)
    grid = Grid.of(areas, whole_grid.cells, margins["stratum"])
    axes = [whole_grid.strata, whole_grid.cells, whole_grid.areas]
    rows = CompositionRows(
        grid=grid,
        allowed=allowed_cells(settings.structural_zeros, axes, settings.column_names())[peopled],
        margins=margins,
        proxies=proxies,
        survey=survey,
        covariates=covariates,
        structure=structure,
        area_features=area_features,
        contrasts=contrasts,
    )
    prepare_study = prepare_series if settings.over_time else prepare_one_period
    places = to_places(grid, settings.nesting, centres)
    return prepare_study(results, settings, rows, cells, places, Inheritance(settings, grid, draws))


def _peopled_strata(grid: Grid, margins: pl.DataFrame) -> Flags:
    """Which strata have anyone in any area. If none has, all are kept."""
    with_people = margins.drop_nulls("area").filter(pl.col("total") > 0)["stratum"].unique()
    peopled = grid.strata.is_in(with_people.implode()).to_numpy()
    return peopled if peopled.any() else np.ones_like(peopled)
