"""The replicates of a composition of one period: posterior draws, or the GSPREE paper's bootstrap."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Floats, NotEstimableError, sum_by
from intercensal.kernels.composition import bootstrap
from intercensal.kernels.composition.hierarchy import CompositionHierarchy, Uncertainty, composition_draws
from intercensal.kernels.composition.methods import CompositionFitter
from intercensal.kernels.composition.structures import Mixed
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.intervals import Estimand
from intercensal.kernels.mixed import MixedFit
from intercensal.kernels.posterior_draws import PosteriorDraws
from intercensal.kernels.recipes import CompositionRecipe
from intercensal.kernels.replicates import Job, Tally
from intercensal.kinds.composition.arrays import proxy_array
from intercensal.kinds.composition.fits import CompositionMethods, CompositionModel
from intercensal.kinds.figures import Figures
from intercensal.kinds.grid import Grid, check_labels
from intercensal.kinds.hierarchy import report_assumption, warn_if_unsettled
from intercensal.kinds.methods import Fits
from intercensal.kinds.places import replicates_with_places
from intercensal.kinds.results import Results
from intercensal.settings import SURVEY_BIAS, Composition

_NOTHING_SHOWN = "nothing shows how far areas have moved from the proxy"


def check_bootstrap(results: Results, settings: Composition, grid: Grid) -> None:
    """Refuse `bootstrap` settings that name labels that the study lacks, and warn of settings that change nothing."""
    given = settings.bootstrap
    if given.variances is not None:
        check_labels("bootstrap.variances", list(given.variances), grid.cells, every=True)
    if given.variances_stratum is not None:
        check_labels("bootstrap.variances_stratum", [given.variances_stratum], grid.strata)
    if given.sampling == "poisson" and given.population == "redrawn":
        text = "bootstrap.sampling changes no figure: surveys are drawn only with  population: fixed"
        results.warn("unused_setting", text)
    needing_a_survey = [name for name in ("nesting", "covariates") if getattr(settings, name)]
    if settings.survey is None and needing_a_survey:
        results.warn("unused_setting", f"{' and '.join(needing_a_survey)} can change no figure without a survey.")
    if settings.category_totals and not settings.over_time and settings.survey_bias not in (0, SURVEY_BIAS):
        text = "survey_bias changes no figure, since category_totals sets each category's level."
        results.warn("unused_setting", text)


def given_variances(results: Results, settings: Composition, grid: Grid, sample: Floats | None) -> Floats | None:
    """Each category's variance of area effects, as the settings give it or the `large_sample` shows it.

    It is recorded too. Returns None if the survey must show it, and raises NotEstimableError if there is no survey
    either.
    """
    if settings.bootstrap.variances is not None:
        variances = np.array([settings.bootstrap.variances[category] for category in grid.cells])
    elif sample is not None:
        variances = bootstrap.variances_from_large_sample(*sample)
    elif settings.survey is None:
        raise NotEstimableError(_NOTHING_SHOWN)
    else:
        return None
    results.parameter(str(results.published), "population_variance", variances, None, grid.cells.rename("term"))
    return variances


def large_sample(settings: Composition, grid: Grid, proxies: pl.DataFrame) -> Floats | None:
    """The counts of the proxy that `variances_from` names and of the census, as (2, category, that proxy's area)."""
    given = settings.bootstrap
    if given.variances_from is None:
        return None
    strata = np.ones(len(grid.strata), dtype=bool)
    if given.variances_stratum is not None:
        strata = (grid.strata == given.variances_stratum).to_numpy()
    sample_position = settings.names("proxies").index(given.variances_from)
    sample_areas, sample_groups = grid.groups(settings.proxies[sample_position].level or "area")

    def in_sample_areas(position: int) -> Floats:
        counts = proxy_array(grid, proxies, position, "count")
        has_strata = proxies.filter(pl.col("position") == position)["stratum"].max() != ""
        counts = counts[strata].sum(axis=0) if has_strata else counts[0]
        # A proxy with a level was spread over its areas, each with the whole group's count.
        _, groups = grid.groups(settings.proxies[position].level or "area")
        return sum_by(counts / np.bincount(groups)[groups], sample_groups, len(sample_areas))

    census = in_sample_areas(0)
    return np.stack([in_sample_areas(sample_position), np.where(census > 0, census, settings.zero_fill)])


def posterior_replicates(
    methods: CompositionMethods, figures: Figures, variances: Floats | None, uncertainty: Uncertainty
) -> Job:
    """Draws from the hierarchical model's posterior. With `variances`, it is fitted again with those held fixed."""
    results, settings = figures.results, methods.settings

    def draws_with(places: Places, estimands: list[Estimand]) -> PosteriorDraws:
        if variances is None and places is methods.places:
            hierarchy = methods.hierarchy
        else:
            hierarchy = CompositionHierarchy.fit(replace(methods.terms(variances), places=places))
        draws = composition_draws(hierarchy, uncertainty, figures.cells, estimands)
        warn_if_unsettled(results, draws.posteriors)
        return replace(draws, shifts=methods.inheritance.shifts(hierarchy))

    job = replicates_with_places(figures, methods.places, draws_with)
    if variances is None and settings.survey:
        survey_bias = settings.survey_bias if methods.papers.tables.totals_from_survey else 0.0
        report_assumption(results, settings.survey, methods.hierarchy.parts, "area", survey_bias)
    return job


def paper_bootstrap(
    methods: CompositionMethods, fits: Fits[CompositionModel], variances: Floats | None, estimands: Sequence[Estimand]
) -> bootstrap.FixedPopulation:
    """The GSPREE paper's bootstrap: one population is drawn, and every method is fitted to many samples of it."""
    settings, tables = methods.settings, methods.papers.tables
    mixed_fits = _mixed_fits(methods.papers, fits.published_recipe, is_needed=variances is None)
    chances, truth = bootstrap.draw_population(tables, mixed_fits, variances, settings.seed)
    models = [fits.models[method] for method in _published_first(fits)]
    is_poisson = settings.bootstrap.sampling == "poisson"
    return bootstrap.FixedPopulation(tables, chances, truth, models, estimands, is_poisson)


def report_paper_bootstrap(
    results: Results,
    methods: CompositionMethods,
    fits: Fits[CompositionModel],
    job: bootstrap.FixedPopulation,
    tally: Tally,
) -> None:
    """Record each method's bias and error in each category over those samples, and on how many it failed."""
    errors = bootstrap.finite_population_errors(tally, job.truth[0])
    replicates_used = tally.sums[-1]
    for number, method in enumerate(_published_first(fits)):
        for statistic, values in errors.items():
            results.diagnostic(method, statistic, values[number], methods.grid.cells)
        if method != fits.published:
            results.diagnostic(method, "failed_replicates", methods.settings.replicates - replicates_used[number])


def _published_first(fits: Fits[CompositionModel]) -> list[str]:
    return [fits.published, *(method for method in fits.models if method != fits.published)]


def _mixed_fits(fitter: CompositionFitter, published: CompositionRecipe, *, is_needed: bool) -> list[MixedFit]:
    """The mixed model that the population is drawn around, with a fit for each group of `fit_by`.

    It has the published method's structure, or a simpler one if the survey is too thin for that. If none can be
    fitted, it raises NotEstimableError where one `is_needed`, and otherwise returns no fits.
    """
    recipes = []
    if published.matrix or published.family == "hierarchical":
        recipes.append(CompositionRecipe(slopes="all", matrix=True, area_effects=True))
    if published != CompositionRecipe():
        recipes.append(CompositionRecipe(slopes="all", area_effects=True))
    recipes.append(CompositionRecipe(area_effects=True))

    reason = NotEstimableError(_NOTHING_SHOWN)
    if fitter.tables.survey:
        for recipe in recipes:
            try:
                return [part.fit for part in fitter.fit(recipe).parts if isinstance(part, Mixed)]
            except NotEstimableError as failure:
                reason = failure
    if is_needed:
        raise reason
    return []
