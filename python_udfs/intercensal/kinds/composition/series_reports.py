"""The parameters, diagnostics and warnings of a series' hierarchical fit."""

import numpy as np
import polars as pl

from intercensal.kernels.composition.year_draws import YearHierarchy
from intercensal.kernels.posterior_draws import national_shares
from intercensal.kinds.composition.fits import Fits
from intercensal.kinds.composition.parameters import report_terms
from intercensal.kinds.hierarchy import (
    report_change_explained,
    report_overlap,
    report_survey_weights,
    warn_if_unsettled,
)
from intercensal.kinds.results import Results
from intercensal.kinds.survey_doubts import warn_of_level, warn_of_outliers
from intercensal.settings import HIERARCHICAL

# A survey's difference from the census is worth a warning at so many times `survey_bias`.
_FAR = 4


def report_hierarchy(results: Results, hierarchy: YearHierarchy, fits: Fits) -> None:
    """Slopes and the change that terms explain are those of the last period, and weights those of the last wave."""
    grid, years = fits.grid, hierarchy.terms.years
    posterior, categories = hierarchy.posterior, len(grid.cells)
    report_terms(results, fits, posterior, hierarchy.terms.last.structure.centred_interaction, hierarchy.cells[-1])
    difference = posterior.combined(
        {"survey_level": np.eye(categories) - hierarchy.cells[0].sum(axis=(0, 2)) / hierarchy.cells[0].sum()}
    )
    results.parameter(HIERARCHICAL, "survey_difference", *difference, grid.cells.rename("term"))
    usual = fits.settings.survey_bias
    if len(far := np.flatnonzero(np.abs(difference[0]) - 2 * difference[1] > max(_FAR * usual, 0.1))):
        times = [f'{np.exp(difference[0][k]):.2g} times the share of "{grid.cells[k]}"' for k in far[:3].tolist()]
        results.warn(
            "survey_differs",
            f"the survey finds {' and '.join(times)} that the series has. That is taken for a difference of "
            "definition, and left out. If it is real change, give category_totals or set  survey_bias: 0",
            "survey",
        )
    report_overlap(results, hierarchy.overlap)
    if years.timeline.drift.size:
        last = max(years.waves, default=-1)
        report_survey_weights(
            results, grid.areas, hierarchy.by_period(posterior.shrinkage_weights())[last], hierarchy.cells[last]
        )
        at_the_end = years.area_totals * (years.timeline.times == years.timeline.periods - 1)[:, None, None, None]
        report_change_explained(results, [posterior], at_the_end.reshape(-1, 1, len(grid.areas)))
    warn_if_unsettled(results, [posterior])


def warn_of_survey(results: Results, hierarchy: YearHierarchy, fits: Fits, periods: pl.Series) -> None:
    grid, years = fits.grid, hierarchy.terms.years
    warn_of_outliers(results, hierarchy.posterior, grid.areas, grid.cells.to_list(), periods)
    waves = years.waves
    if not waves or waves[0] == 0 or years.closed is not None or years.has_totals[waves[-1] :].any():
        return
    if fits.settings.survey_bias:
        own = national_shares(hierarchy.by_period(hierarchy.posterior.logs)[waves[-1]], years.area_totals[waves[-1]])
        warn_of_level(
            results,
            [hierarchy.posterior],
            "category_totals",
            grid.cells.to_list(),
            hierarchy.national_shares(waves[-1]),
            own,
        )
