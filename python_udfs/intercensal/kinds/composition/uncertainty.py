"""Draws the populations behind a composition study's intervals, or runs the GSPREE paper's bootstrap."""

from collections.abc import Mapping, Sequence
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
from intercensal.kernels.replicates import Tally
from intercensal.kinds.composition.arrays import proxy_array
from intercensal.kinds.composition.fits import Fits
from intercensal.kinds.figures import Figures
from intercensal.kinds.grid import Grid, check_labels
from intercensal.kinds.hierarchy import report_assumption, warn_if_unsettled
from intercensal.kinds.places import job_for
from intercensal.kinds.results import Results
from intercensal.settings import SURVEY_BIAS, Composition

_NOTHING_SHOWN = "nothing shows how far areas have moved from the proxy"
_REMEDY = "A survey, bootstrap.variances or bootstrap.variances_from would supply them."


def check_bootstrap(results: Results, settings: Composition, grid: Grid) -> None:
    given = settings.bootstrap
    if given.variances is not None:
        check_labels("bootstrap.variances", list(given.variances), grid.cells, every=True)
    if given.variances_stratum is not None:
        check_labels("bootstrap.variances_stratum", [given.variances_stratum], grid.strata)
    if given.sampling == "poisson" and given.population == "redrawn":
        text = "bootstrap.sampling changes no figure: surveys are drawn only with  population: fixed"
        results.warn("unused_setting", text)
    if settings.survey is None and (unused := [name for name in ("nesting", "covariates") if getattr(settings, name)]):
        results.warn("unused_setting", f"{' and '.join(unused)} can change no figure without a survey.")
    if settings.category_totals and not settings.over_time and settings.survey_bias not in (0, SURVEY_BIAS):
        results.warn(
            "unused_setting", "survey_bias changes no figure, since category_totals sets each category's level."
        )


def run_bootstrap(
    figures: Figures,
    fits: Fits,
    counts: Floats | None,
    estimators: Mapping[str, bootstrap.Repeatable],
    cells: Floats,
    uncertainty: Uncertainty,
) -> Tally | None:
    """`counts` are those of `large_sample`, and `cells` those published."""
    results, settings, grid = figures.results, fits.settings, fits.grid
    if not settings.replicates:
        return None

    def job_with(places: Places, estimands: list[Estimand]) -> PosteriorDraws:
        is_fitted = variances is None and places is fits.places
        hierarchy = (
            fits.hierarchy if is_fitted else CompositionHierarchy.fit(replace(fits.terms(variances), places=places))
        )
        job = composition_draws(hierarchy, uncertainty, cells, estimands)
        warn_if_unsettled(results, job.posteriors)
        return replace(job, shifts=fits.inheritance.shifts(hierarchy))

    try:
        variances = _given_variances(settings, grid, counts)
        if variances is not None:
            results.parameter(str(results.published), "population_variance", variances, None, grid.cells.rename("term"))
        elif settings.survey is None:
            raise NotEstimableError(_NOTHING_SHOWN)
        if settings.bootstrap.population == "fixed":
            return _as_in_the_paper(results, fits, estimators, variances, figures.estimands(cells))
        job = job_for(figures, cells, fits.places, job_with)
        if variances is None and settings.survey:
            allowed = settings.survey_bias if fits.papers.tables.totals_from_survey else 0.0
            report_assumption(results, settings.survey, fits.hierarchy.parts, "area", allowed)
    except NotEstimableError as reason:
        results.warn("no_intervals", f"intervals are null, because {reason}. {_REMEDY}")
        return None
    return results.run(job, settings.replicates, settings.seed)


def _as_in_the_paper(
    results: Results,
    fits: Fits,
    estimators: Mapping[str, bootstrap.Repeatable],
    variances: Floats | None,
    estimands: Sequence[Estimand],
) -> Tally | None:
    settings, tables, published = fits.settings, fits.papers.tables, str(results.published)
    mixed = _mixed_fits(fits.papers, settings.known_methods()[published].recipe, needed=variances is None)
    chances, truth = bootstrap.draw_population(tables, mixed, variances, settings.seed)
    methods = sorted(estimators, key=lambda method: method != published)
    poisson = settings.bootstrap.sampling == "poisson"
    job = bootstrap.FixedPopulation(tables, chances, truth, [estimators[one] for one in methods], estimands, poisson)
    tally = results.run(job, settings.replicates, settings.seed)
    if tally is not None:
        errors = bootstrap.finite_population_errors(tally, truth[0])
        for k, method in enumerate(methods):
            for name, values in errors.items():
                results.diagnostic(method, name, values[k], fits.grid.cells)
            if k > 0:
                results.diagnostic(method, "failed_replicates", settings.replicates - tally.sums[-1][k])
    return tally


def _mixed_fits(fitter: CompositionFitter, published: CompositionRecipe, *, needed: bool) -> list[MixedFit]:
    """The mixed model around the published structure, or around a simpler one if the survey is too thin for that."""
    reason = NotEstimableError(_NOTHING_SHOWN)
    with_slopes = CompositionRecipe(slopes="all", area_effects=True)
    models = [replace(with_slopes, matrix=True)] * (published.matrix or published.family == "hierarchical")
    models += [with_slopes] * (published != CompositionRecipe()) + [CompositionRecipe(area_effects=True)]
    for model in models if fitter.tables.survey else []:
        try:
            return [part.fit for part in fitter.fit(model).parts if isinstance(part, Mixed)]
        except NotEstimableError as failure:
            reason = failure
    if needed:
        raise reason
    return []


def _given_variances(settings: Composition, grid: Grid, counts: Floats | None) -> Floats | None:
    if (given := settings.bootstrap.variances) is not None:
        return np.array([given[category] for category in grid.cells])
    return None if counts is None else bootstrap.variances_from_large_sample(*counts)


def large_sample(settings: Composition, grid: Grid, proxies: pl.DataFrame) -> Floats | None:
    """The counts of the proxy that `variances_from` names, and then the census's, over that proxy's areas."""
    given = settings.bootstrap
    if given.variances_from is None:
        return None
    strata = (
        np.ones(len(grid.strata), dtype=bool)
        if given.variances_stratum is None
        else (grid.strata == given.variances_stratum).to_numpy()
    )
    position = settings.names("proxies").index(given.variances_from)
    labels, groups = grid.groups(settings.proxies[position].level or "area")

    def by_group(number: int) -> Floats:
        """A proxy with a level was spread over its areas, each with the whole group's count."""
        has_strata = proxies.filter(pl.col("position") == number)["stratum"].max() != ""
        counts = proxy_array(grid, proxies, number, "count")
        own = grid.groups(settings.proxies[number].level or "area")[1]
        return sum_by(
            (counts[strata].sum(axis=0) if has_strata else counts[0]) / np.bincount(own)[own], groups, len(labels)
        )

    census = by_group(0)
    return np.stack([by_group(position), np.where(census > 0, census, settings.zero_fill)])
