"""Warns, or refuses the study, where a composition's survey is at odds with its other inputs."""

import numpy as np

from intercensal.common.problems import RefusalError
from intercensal.kernels.arrays import ratio
from intercensal.kernels.composition.tables import Tables
from intercensal.kinds.composition.fits import CompositionMethods
from intercensal.kinds.grid import Grid, in_stratum
from intercensal.kinds.results import Results
from intercensal.kinds.survey_doubts import warn_of_level, warn_of_outliers

# Any survey miscodes a few answers. It is no accident if they are more than both this number and this part of the
# sample in the areas that have a structural zero.
_FEW_RESPONDENTS, _FEW_OF_SAMPLE = 5, 0.05
# A survey that misses areas with more than this part of the people gives poor category totals.
_MUCH_LEFT_OUT = 0.1


def without_impossible_respondents(results: Results, grid: Grid, tables: Tables) -> Tables:
    """Drop the few respondents who are in a structural zero, and refuse a survey that has many there."""
    survey = tables.survey
    if survey is None or not (survey.counts * ~tables.allowed).any():
        return tables
    respondents = survey.counts * survey.design_effects * ~survey.suppressed
    impossible = respondents * ~tables.allowed
    if impossible.any():
        stratum, category, area = (int(k) for k in np.unravel_index(impossible.argmax(), impossible.shape))
        text = (
            f'survey has respondents in the category "{grid.cells[category]}" and area "{grid.areas[area]}"'
            f"{in_stratum(grid, stratum)}, which structural_zeros rules out. In all such cells they count as "
            f"{impossible.sum():,.3g}"
        )
        in_areas_with_zeros = (respondents * ~tables.allowed.all(axis=1, keepdims=True)).sum()
        if impossible.sum() > max(_FEW_RESPONDENTS + 1e-6, _FEW_OF_SAMPLE * in_areas_with_zeros):
            raise RefusalError("count_in_structural_zero", f"{text}. Correct one of them.", input="survey")
        results.warn("count_in_structural_zero", f"{text}, and are left out.", "survey")
    return tables.with_counts(survey.counts * tables.allowed)


def warn_of_partial_totals(results: Results, tables: Tables, raked_methods: list[str]) -> None:
    """Warn if the papers' `raked_methods` take their category totals from a survey that misses many areas."""
    if tables.survey is None or not tables.totals_from_survey or not raked_methods:
        return
    people = tables.area_totals.sum(axis=(0, 1))
    left_out = float(ratio(people @ ~tables.survey.counts.any(axis=(0, 1)), people.sum()))
    if left_out <= _MUCH_LEFT_OUT:
        return
    if results.published in raked_methods:
        outcome = (
            f"{results.published} spreads its category totals over them all the same. "
            "Supply category_totals, or publish hierarchical."
        )
    else:
        outcome = f"The papers' methods take category totals from it alone, but {results.published} does not."
    text = f"survey has no respondent in areas that hold {left_out:.0%} of people. {outcome}"
    results.warn("partial_survey", text, "survey")


def warn_of_survey(results: Results, methods: CompositionMethods) -> None:
    """Warn of outlying samples, and of a national level that only the survey sets."""
    hierarchy, grid = methods.hierarchy, methods.grid
    categories = grid.cells.to_list()
    for posterior, areas in zip(hierarchy.parts, methods.tables.groups, strict=True):
        warn_of_outliers(results, posterior, grid.areas.gather(areas), categories)
    if methods.tables.totals_from_survey and methods.settings.survey_bias:
        warn_of_level(results, hierarchy.parts, "category_totals", categories, hierarchy.national_shares())
