"""Composition studies: how each area splits by category now."""

from functools import partial

import numpy as np
import polars as pl

from intercensal.kernels.composition.hierarchy import Uncertainty
from intercensal.kinds.composition.arrays import StructureRows, check_margins_can_be_met, standard_errors, to_tables
from intercensal.kinds.composition.fits import Fits
from intercensal.kinds.composition.inherited import Inheritance
from intercensal.kinds.composition.one_period import fit_one_period
from intercensal.kinds.composition.series import Inputs, fit_series
from intercensal.kinds.composition.surveys import without_impossible_respondents
from intercensal.kinds.composition.uncertainty import check_bootstrap, large_sample
from intercensal.kinds.evidence import fold_weights
from intercensal.kinds.figures import Figures
from intercensal.kinds.grid import Grid, allowed_cells
from intercensal.kinds.places import CovariateValues, to_places
from intercensal.kinds.results import Rest, Results
from intercensal.settings import Composition


def fit(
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
) -> Rest | None:
    whole = Grid.of(areas, proxies["category"], margins["stratum"])
    check_bootstrap(results, settings, whole)
    sample_sizes = whole.array(survey, "sample_size", without=["category"], null=np.nan) if settings.survey else None
    # A stratum with nobody in it is zero whatever the method, and is kept out of every fit.
    peopled = whole.strata.is_in(
        margins.drop_nulls("area").filter(pl.col("total") > 0)["stratum"].unique().implode()
    ).to_numpy()
    peopled = peopled | (not peopled.any())
    kept = pl.col("stratum").is_in([*whole.strata.filter(peopled), ""])
    margins, proxies, survey = (rows.filter(kept) for rows in (margins, proxies, survey))
    grid = Grid.of(areas, whole.cells, margins["stratum"])
    allowed = allowed_cells(settings.structural_zeros, [whole.strata, whole.cells, whole.areas], settings.own_names())
    places, conditional = to_places(grid, settings.nesting, centres), settings.bootstrap.population == "redrawn"
    figures = Figures(
        results, settings, whole, sample_sizes, peopled=None if peopled.all() else peopled, conditional=conditional
    )
    derived, inheritance = StructureRows(structure, area_features, contrasts), Inheritance(settings, grid, draws)
    if settings.over_time:
        inputs = Inputs(margins, proxies, survey, covariates, derived, inheritance)
        fit_series(figures, grid, allowed[peopled], places, inputs)
        return None
    tables = to_tables(settings, grid, allowed[peopled], margins, proxies, survey)
    tables = without_impossible_respondents(results, grid, tables)
    check_margins_can_be_met(settings, grid, tables)
    covariate_values, structures = CovariateValues.of(grid, covariates), derived.arrays(grid, has_closing=False)
    fits = Fits(settings, grid, tables, places, covariate_values, structures, inheritance, results.workers)
    errors = standard_errors(settings, grid, margins)
    uncertainty = Uncertainty(settings.survey_bias, settings.household_size, *errors, inheritance.totals())
    weights, counts = fold_weights(grid, survey), large_sample(settings, grid, proxies)
    return partial(fit_one_period, figures, fits, uncertainty, weights, counts)
