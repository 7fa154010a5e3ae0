"""Coverage studies: how many people the census missed."""

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Floats, NotEstimableError
from intercensal.kernels.coverage.bootstrap import Resampled
from intercensal.kernels.coverage.estimators import estimator
from intercensal.kernels.coverage.local_effects import AreaEffects, area_effects, compare_models
from intercensal.kernels.coverage.sample import Frame, Survey
from intercensal.kernels.coverage.simulation import Simulation, relative_errors
from intercensal.kinds.figures import Figures
from intercensal.kinds.findings import Findings
from intercensal.kinds.grid import Grid, positions, sorted_labels
from intercensal.settings import Coverage

# The paper's strategy first, and then its order of preference.
_PREFERRED = ("hybrid", "synthetic", "local_fixed", "direct")


def fit(
    findings: Findings, settings: Coverage, areas: pl.DataFrame, census: pl.DataFrame, clusters: pl.DataFrame
) -> None:
    grid = Grid.of(areas, census["category"], census["stratum"])
    survey, matched, respondents = to_survey(grid, census, clusters)
    effects = area_effects(survey)
    estimators, _ = findings.fit_each(settings, lambda method: estimator(survey.frame, method, effects.uneven))
    # Without hybrid, a detected failure makes synthetic the last resort.
    preferred = sorted(_PREFERRED, key=lambda method: method == "synthetic" and effects.uneven.any())
    published = findings.choose(settings, "", {}, [method for method in reversed(preferred) if method in estimators])
    figures = Figures(findings, settings, grid, respondents, totals_known=False)
    for method, one in estimators.items():
        cells = one.estimate(survey.census, *survey.sums)
        if method != published:
            figures.candidate(method, cells)
            continue
        tally = None
        try:
            if settings.replicates:
                tally = findings.run(
                    Resampled.of(survey, one, effects, cells, figures.gauges(cells)), settings.replicates, settings.seed
                )
        except NotEstimableError as reason:
            findings.warn("no_intervals", f"intervals are null, because {reason}.")
        figures.publish(method, cells, tally)
    _report_effects(findings, grid, survey, effects)
    if settings.simulations:
        _simulate(
            findings,
            settings,
            grid,
            Simulation.like(
                survey,
                matched,
                grid.array(census, "simulated_population"),
                list(estimators),
                settings.dual_system == "plain",
            ),
        )


def to_survey(grid: Grid, census: pl.DataFrame, clusters: pl.DataFrame) -> tuple[Survey, Floats, Floats]:
    """The survey, its matched people (category, cluster), and its respondents (stratum, 1, area)."""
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
    counted, estimated, matched, surveyed = arrays
    return (
        Survey(frame, grid.array(census, "count"), counted, estimated),
        matched,
        frame.by_unit(surveyed.sum(axis=0, keepdims=True)),
    )


def _report_effects(findings: Findings, grid: Grid, survey: Survey, effects: AreaEffects) -> None:
    places, numbers = grid.groups("estimation_area")
    for (method, categories, name), values in compare_models(survey).items():
        findings.diagnostic(method, name, values, grid.strata, places, term=categories)
    findings.parameter("local_fixed", "area_effect", effects.effects, effects.errors, grid.areas.rename("term"))
    findings.parameter(str(findings.published), "variance", effects.unexplained_variance, term="area")
    findings.diagnostic(None, "area_effect_p_value", effects.p_values, grid.areas)
    findings.diagnostic("hybrid", "uses_local_effects", effects.uneven, grid.areas)
    names = dict(grid.lookup.filter(level="area_name").select("area", "label").iter_rows())
    remedy = (
        "synthetic does not allow for it"
        if findings.published == "synthetic"
        else f"{findings.published} allows for it"
    )
    for k in np.flatnonzero(effects.failed).tolist():
        area = grid.areas[k]
        findings.warn(
            "local_failure",
            f'the census seems to have failed in the area "{area}"{f" ({names[area]})" if names.get(area) else ""}: '
            "for every 100 people "
            f"counted it missed {100 * effects.effects[k]:.1f} more than in the rest of {places[int(numbers[k])]} "
            f"(p = {effects.p_values[k]:.1g}). The method {remedy}.",
            "census",
        )


def _simulate(findings: Findings, settings: Coverage, grid: Grid, simulation: Simulation) -> None:
    """Truth is used here to score the methods, after the choice among them is made."""
    tally = findings.run(simulation, settings.simulations, settings.seed, "simulations")
    methods = pl.Series("method", simulation.methods)
    scopes = (
        (simulation.truth, (grid.strata, grid.cells, grid.areas)),
        (simulation.truth.sum(axis=(0, 1)), (grid.areas,)),
    )
    for sums, (truth, axes) in zip(tally.sums if tally else [], scopes, strict=False):
        for name, values in relative_errors(sums, settings.simulations, truth).items():
            findings.diagnostic(None, name, values, methods, *axes)
