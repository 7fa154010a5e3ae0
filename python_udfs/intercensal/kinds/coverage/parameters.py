"""The parameters, diagnostics and warnings of a coverage study."""

import numpy as np
import polars as pl

from intercensal.kernels.arrays import NotEstimableError
from intercensal.kernels.coverage.local_effects import LocalEffects, compare_models
from intercensal.kernels.coverage.logistic import Logistic
from intercensal.kernels.coverage.sample import CoverageSurvey
from intercensal.kernels.coverage.simulation import Simulation, relative_errors
from intercensal.kinds.bootstrap import run_replicates
from intercensal.kinds.grid import Grid
from intercensal.kinds.hierarchy import warn_if_unsettled
from intercensal.kinds.results import Results
from intercensal.settings import Coverage


def report_logistic(results: Results, method: str, model: Logistic) -> None:
    """Record the logistic model's variances and the survey's dispersion."""
    for term, variance in model.variances.items():
        results.parameter(method, "variance", variance, term=term)
    results.parameter(method, "dispersion", model.found.dispersion)
    warn_if_unsettled(results, [model.posterior])


def report_comparison(results: Results, grid: Grid, survey: CoverageSurvey) -> None:
    """Record how well the models with and without area effects fit, in each stratum and estimation area."""
    estimation_areas, _ = grid.groups("estimation_area")
    try:
        for (method, categories, statistic), values in compare_models(survey).items():
            results.diagnostic(method, statistic, values, grid.strata, estimation_areas, term=categories)
    except NotEstimableError as reason:
        results.warn("not_settled", f"local_fixed is not compared with synthetic in diagnostics, because {reason}.")


def report_local_effects(results: Results, grid: Grid, effects: LocalEffects, *, allowed_for: bool) -> None:
    """Record how each area's coverage differs from its estimation area's, and warn where the census seems to have
    failed.

    `allowed_for` says whether the published method lets such an area differ.
    """
    results.parameter("local_fixed", "area_effect", effects.effects, effects.errors, grid.areas.rename("term"))
    results.diagnostic(None, "area_effect_p_value", effects.p_values, grid.areas)
    results.diagnostic("hybrid", "uses_local_effects", effects.uneven, grid.areas)
    estimation_areas, groups = grid.groups("estimation_area")
    names = dict(grid.lookup.filter(level="area_name").select("area", "label").iter_rows())
    verb = "allows" if allowed_for else "does not allow"
    for number in np.flatnonzero(effects.failed).tolist():
        area = grid.areas[number]
        named = f'"{area}" ({names[area]})' if names.get(area) else f'"{area}"'
        results.warn(
            "local_failure",
            f"the census seems to have failed in the area {named}: for every 100 people counted it missed "
            f"{100 * effects.effects[number]:.1f} more than in the rest of {estimation_areas[int(groups[number])]} "
            f"(p = {effects.p_values[number]:.1g}). The method {results.published} {verb} for it.",
            "census",
        )


def report_simulations(
    results: Results, settings: Coverage, grid: Grid, methods: list[str], simulation: Simulation
) -> None:
    """Record each method's relative errors over simulated surveys, for cells and for areas' totals.

    The simulation may rest on the study's truth, so it runs only after the method to publish is chosen.
    """
    tally = run_replicates(results, simulation, settings.simulations, settings.seed, "simulations")
    if tally is None:
        return
    of_cells = simulation.truth, (grid.strata, grid.cells, grid.areas)
    of_areas = simulation.truth.sum(axis=(0, 1)), (grid.areas,)
    for sums, (truth, axes) in zip(tally.sums, (of_cells, of_areas), strict=True):
        for statistic, values in relative_errors(sums, tally.used, truth).items():
            results.diagnostic(None, statistic, values, pl.Series("method", methods), *axes)
