"""Coverage studies: how many people the census missed."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from intercensal.common.problems import RefusalError
from intercensal.kernels.arrays import Floats, NotEstimableError
from intercensal.kernels.coverage.bootstrap import Resampled
from intercensal.kernels.coverage.corrections import Corrections, Supplied
from intercensal.kernels.coverage.estimators import CoverageEstimator, estimator
from intercensal.kernels.coverage.local_effects import LocalEffects, area_effects, compare_models
from intercensal.kernels.coverage.logistic import Logistic, LogisticDraws, fit_logistic
from intercensal.kernels.coverage.sample import CoverageSurvey, Frame
from intercensal.kernels.coverage.simulation import Simulation, relative_errors
from intercensal.kernels.recipes import CoverageRecipe
from intercensal.kernels.replicates import Job
from intercensal.kinds.coverage.evidence import Clusters, stages
from intercensal.kinds.evidence import report_evidence
from intercensal.kinds.figures import Figures
from intercensal.kinds.grid import Grid, positions, sorted_labels
from intercensal.kinds.hierarchy import warn_if_unsettled
from intercensal.kinds.inherited import InputDraws
from intercensal.kinds.results import Results
from intercensal.settings import Coverage


def fit(
    results: Results,
    settings: Coverage,
    areas: pl.DataFrame,
    census: pl.DataFrame,
    clusters: pl.DataFrame,
    supplied: pl.DataFrame,
    draws: pl.DataFrame,
) -> None:
    grid = Grid.of(areas, census["category"], census["stratum"])
    survey = to_survey(grid, census, clusters)
    effects = area_effects(survey)
    corrected = Corrections.of(
        survey,
        _supplied(grid, supplied, "overcount", 0.0),
        _supplied(grid, supplied, "dependence", 1.0),
        InputDraws.of(draws, "census").errors([grid.strata, grid.cells, grid.areas]),
    )
    fits, _ = results.fit_each(settings, partial(_fit_method, survey, effects), survey.census.size)
    # Once a local failure is detected, a method that ignores it is the last resort.
    local = [method for method, (one, _) in fits.items() if isinstance(one, Logistic) or one.direct or one.local.any()]
    published = results.choose(settings, {}, local if local and effects.uneven.any() else fits)
    respondents = survey.frame.by_unit(survey.surveyed.sum(axis=0, keepdims=True))
    figures = Figures(results, settings, grid, respondents, totals_known=False)
    for method, (one, cells) in fits.items():
        if isinstance(one, Logistic):
            _report_model(results, method, one)
        if method == published:
            _publish(figures, one, cells, effects, survey, corrected)
        else:
            figures.candidate(method, corrected(cells))
    recipes = {method: settings.known_methods()[method].recipe for method in fits}
    report_evidence(results, settings, Clusters(survey, fits, recipes), grid.areas, fits[published][1])
    _report_comparison(results, grid, survey)
    _report_effects(results, grid, effects, allowed_for=published in local)
    if settings.simulations:
        # A fit of the logistic model costs as much as hundreds of the others, so it is simulated only if named.
        named = {settings.publish, *(settings.methods or [])}
        methods = [name for name, (one, _) in fits.items() if name in named or not isinstance(one, Logistic)]
        truth = grid.array(census, "simulated_population")
        simulation = Simulation.like(survey, truth, [recipes[one] for one in methods], settings.dual_system == "plain")
        _simulate(results, settings, grid, pl.Series("method", methods), simulation)


def _publish(
    figures: Figures,
    fitted: CoverageEstimator | Logistic,
    cells: Floats,
    effects: LocalEffects,
    survey: CoverageSurvey,
    corrected: Corrections,
) -> None:
    results, settings, tally = figures.results, figures.settings, None
    if isinstance(fitted, Logistic):
        figures = replace(figures, floor=corrected.least)
    else:
        results.parameter(str(results.published), "variance", effects.unexplained_variance, term="area")
    estimands = figures.estimands(corrected(cells))
    try:
        if settings.replicates:
            job: Job = (
                LogisticDraws(fitted, corrected, estimands)
                if isinstance(fitted, Logistic)
                else Resampled.of(survey, fitted, effects, cells, corrected, estimands)
            )
            tally = results.run(job, settings.replicates, settings.seed)
    except NotEstimableError as reason:
        results.warn("no_intervals", f"intervals are null, because {reason}.")
    final = corrected(cells)
    figures.publish(str(results.published), final, tally, partial(stages, survey, fitted, cells, final))


def _supplied(grid: Grid, supplied: pl.DataFrame, setting: str, otherwise: float) -> Supplied:
    rows = supplied.filter(setting=setting)
    if rows.is_empty():
        return Supplied.exactly(otherwise)
    axes = [(labels, (rows[labels.name] != "").any()) for labels in (grid.strata, grid.cells, grid.areas)]
    if axes[0][1] and grid.strata[0] == "":
        raise RefusalError("label_mismatch", "is by stratum, but the census has no strata.", input=setting)
    rows = rows.filter((pl.col("area") == "") | pl.col("area").is_in(grid.areas.implode()))
    index = [positions(rows[labels.name], labels) if given else np.zeros(rows.height, int) for labels, given in axes]
    arrays = np.full((2, *(len(labels) if given else 1 for labels, given in axes)), np.nan)
    arrays[:, *index] = rows.select("value", "standard_error").to_numpy().T
    if len(gaps := np.argwhere(np.isnan(arrays[0]))):
        cell = [f'{labels.name} "{labels[int(k)]}"' for (labels, given), k in zip(axes, gaps[0], strict=True) if given]
        raise RefusalError(
            "label_mismatch",
            f"has no row for the {', '.join(cell)}. Give every cell one, with {otherwise:g} for no correction.",
            input=setting,
        )
    return Supplied(*arrays)


def _report_model(results: Results, method: str, model: Logistic) -> None:
    for term, variance in model.variances.items():
        results.parameter(method, "variance", variance, term=term)
    results.parameter(method, "dispersion", model.found.dispersion)
    warn_if_unsettled(results, [model.posterior])


def _fit_method(
    survey: CoverageSurvey, effects: LocalEffects, recipe: CoverageRecipe
) -> tuple[CoverageEstimator | Logistic, Floats]:
    if recipe.is_logistic:
        model = fit_logistic(survey)
        return model, model.cells
    one = estimator(survey.frame, recipe, effects.uneven)
    cells = one.estimate(survey.census, *survey.sums)
    if np.isnan(cells).all():
        raise NotEstimableError("its area effects did not settle")
    return one, cells


def to_survey(grid: Grid, census: pl.DataFrame, clusters: pl.DataFrame) -> CoverageSurvey:
    homes = clusters.unique("cluster").sort("cluster")
    groups = census.unique("category").sort("category")["category_group"]
    frame = Frame(
        strata=len(grid.strata),
        category_groups=positions(groups, sorted_labels(groups)),
        estimation_areas=grid.groups("estimation_area")[1],
        cluster_units=positions(homes["stratum"], grid.strata) * len(grid.areas) + positions(homes["area"], grid.areas),
    )
    index = positions(clusters["category"], grid.cells), positions(clusters["cluster"], homes["cluster"])
    columns = ["counted", "estimated", "matched", "surveyed"]
    arrays = np.zeros((len(columns), len(grid.cells), homes.height))
    arrays[:, *index] = clusters.select(columns).to_numpy().T
    return CoverageSurvey(frame, grid.array(census, "count"), *arrays)


def _report_comparison(results: Results, grid: Grid, survey: CoverageSurvey) -> None:
    try:
        for (method, categories, name), values in compare_models(survey).items():
            results.diagnostic(method, name, values, grid.strata, grid.groups("estimation_area")[0], term=categories)
    except NotEstimableError as reason:
        results.warn("not_settled", f"local_fixed is not compared with synthetic in diagnostics, because {reason}.")


def _report_effects(results: Results, grid: Grid, effects: LocalEffects, *, allowed_for: bool) -> None:
    places, numbers = grid.groups("estimation_area")
    results.parameter("local_fixed", "area_effect", effects.effects, effects.errors, grid.areas.rename("term"))
    results.diagnostic(None, "area_effect_p_value", effects.p_values, grid.areas)
    results.diagnostic("hybrid", "uses_local_effects", effects.uneven, grid.areas)
    names = dict(grid.lookup.filter(level="area_name").select("area", "label").iter_rows())
    remedy = f"{results.published} {'allows' if allowed_for else 'does not allow'} for it"
    for k in np.flatnonzero(effects.failed).tolist():
        area = grid.areas[k]
        results.warn(
            "local_failure",
            f'the census seems to have failed in the area "{area}"{f" ({names[area]})" if names.get(area) else ""}: '
            "for every 100 people "
            f"counted it missed {100 * effects.effects[k]:.1f} more than in the rest of {places[int(numbers[k])]} "
            f"(p = {effects.p_values[k]:.1g}). The method {remedy}.",
            "census",
        )


def _simulate(results: Results, settings: Coverage, grid: Grid, methods: pl.Series, simulation: Simulation) -> None:
    """Truth is used here to score the methods, after the choice among them is made."""
    tally = results.run(simulation, settings.simulations, settings.seed, "simulations")
    scopes = (
        (simulation.truth, (grid.strata, grid.cells, grid.areas)),
        (simulation.truth.sum(axis=(0, 1)), (grid.areas,)),
    )
    if tally is None:
        return
    for sums, (truth, axes) in zip(tally.sums, scopes, strict=True):
        for name, values in relative_errors(sums, tally.used, truth).items():
            results.diagnostic(None, name, values, methods, *axes)
