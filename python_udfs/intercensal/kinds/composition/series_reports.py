"""The parameters, diagnostics and warnings of the hierarchical model, in a composition over time."""

import numpy as np
import polars as pl

from intercensal.kernels.composition.year_draws import YearHierarchy
from intercensal.kernels.posterior_draws import national_shares
from intercensal.kinds.composition.fits import CompositionMethods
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


def report_hierarchy(results: Results, hierarchy: YearHierarchy, last_period: CompositionMethods) -> None:
    """Record the model's parameters.

    Slopes and the change explained are the last period's, and weights the last wave's.
    """
    areas, years, posterior = last_period.grid.areas, hierarchy.terms.years, hierarchy.posterior
    pattern = hierarchy.terms.last.structure.centred_interaction
    report_terms(results, last_period, posterior, pattern, hierarchy.cells[-1])
    _report_survey_difference(results, hierarchy, last_period.grid.cells, last_period.settings.survey_bias)
    report_overlap(results, hierarchy.overlap)
    # A series that ends at its closing census has no drift, and owes nothing to the survey in its last period.
    if years.timeline.drift.size:
        last_wave = max(years.waves, default=-1)
        weights = hierarchy.by_period(posterior.shrinkage_weights())[last_wave]
        report_survey_weights(results, areas, weights, hierarchy.cells[last_wave])
        is_last = years.timeline.times == years.timeline.periods - 1
        people_at_the_end = years.area_totals * is_last[:, None, None, None]
        report_change_explained(results, [posterior], people_at_the_end.reshape(-1, 1, len(areas)))
    warn_if_unsettled(results, [posterior])


def _report_survey_difference(
    results: Results, hierarchy: YearHierarchy, categories: pl.Series, survey_bias: float
) -> None:
    """Record the log ratio of each category's share in the survey and in the series. Warn where that is large."""
    census_shares = hierarchy.cells[0].sum(axis=(0, 2)) / hierarchy.cells[0].sum()
    differences, errors = hierarchy.posterior.combined({"survey_level": np.eye(len(categories)) - census_shares})
    results.parameter(HIERARCHICAL, "survey_difference", differences, errors, categories.rename("term"))
    far = np.flatnonzero(np.abs(differences) - 2 * errors > max(_FAR * survey_bias, 0.1)).tolist()
    if far:
        ratios = [f'{np.exp(differences[k]):.2g} times the share of "{categories[k]}"' for k in far[:3]]
        results.warn(
            "survey_differs",
            f"the survey finds {' and '.join(ratios)} that the series has. That is taken for a difference of "
            "definition, and left out. If it is real change, give category_totals or set  survey_bias: 0",
            "survey",
        )


def warn_of_survey(
    results: Results, hierarchy: YearHierarchy, last_period: CompositionMethods, periods: pl.Series
) -> None:
    """Warn of outlying samples, and of a national level that only the survey sets."""
    years, posterior, categories = hierarchy.terms.years, hierarchy.posterior, last_period.grid.cells.to_list()
    warn_of_outliers(results, posterior, last_period.grid.areas, categories, periods)
    if not years.waves or not last_period.settings.survey_bias:
        return
    first_wave, last_wave = years.waves[0], years.waves[-1]
    bias_is_known = first_wave == 0 or years.closed is not None or years.has_totals[last_wave:].any()
    if not bias_is_known:
        estimated = national_shares(hierarchy.by_period(posterior.logs)[last_wave], years.area_totals[last_wave])
        shares = hierarchy.national_shares(last_wave)
        warn_of_level(results, [posterior], "category_totals", categories, shares, estimated)
