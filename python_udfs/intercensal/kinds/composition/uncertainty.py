"""Chooses the population model of a composition study, and runs its bootstrap."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Floats, NotEstimableError, sum_by
from intercensal.kernels.composition import bootstrap
from intercensal.kernels.composition.methods import Estimator, Fitter
from intercensal.kernels.composition.structures import Mixed
from intercensal.kernels.intervals import Gauge
from intercensal.kernels.mixed import MixedFit
from intercensal.kernels.replicates import Tally
from intercensal.kinds.composition.arrays import proxy_array
from intercensal.kinds.findings import Findings
from intercensal.kinds.grid import Grid, check_labels
from intercensal.settings import Composition

_REMEDY = "A survey, bootstrap.variances or bootstrap.variances_from would supply them."


def check_bootstrap_labels(settings: Composition, grid: Grid) -> None:
    given = settings.bootstrap
    if given.variances is not None:
        check_labels("bootstrap.variances", list(given.variances), grid.cells, every=True)
    if given.variances_stratum is not None:
        check_labels("bootstrap.variances_stratum", [given.variances_stratum], grid.strata)


def run_bootstrap(
    findings: Findings,
    settings: Composition,
    grid: Grid,
    fitter: Fitter,
    proxies: pl.DataFrame,
    estimators: Mapping[str, Estimator],
    gauges: Sequence[Gauge],
) -> Tally | None:
    if not settings.replicates:
        return None
    tables, published = fitter.tables, estimators[str(findings.published)]
    try:
        variances = _given_variances(settings, grid, proxies)
        fits = _mixed_fits(fitter, published.method, needed=variances is None)
    except NotEstimableError as reason:
        findings.warn("no_intervals", f"intervals are null, because {reason}. {_REMEDY}")
        return None
    if variances is not None:
        findings.parameter(published.method, "population_variance", variances, None, grid.cells.rename("term"))
    source = bootstrap.populations(tables, fits, variances, settings.household_size)
    poisson = settings.bootstrap.sampling == "poisson"
    if settings.bootstrap.population == "redrawn":
        return findings.run(
            bootstrap.Redrawn(tables, source, published, gauges, poisson), settings.replicates, settings.seed
        )

    ordered = [published, *(one for one in estimators.values() if one is not published)]
    job = bootstrap.FixedPopulation.drawn_from(source, tables, ordered, gauges, poisson, settings.seed)
    tally = findings.run(job, settings.replicates, settings.seed)
    if tally is not None:
        errors = bootstrap.finite_population_errors(tally, job.truth[0])
        for k, one in enumerate(ordered):
            for name, values in errors.items():
                findings.diagnostic(one.method, name, values[k], grid.cells)
            if k > 0:
                findings.diagnostic(one.method, "failed_replicates", settings.replicates - tally.sums[-1][k])
    return tally


def _mixed_fits(fitter: Fitter, published: str, *, needed: bool) -> list[MixedFit]:
    """The mixed model around the published structure, or around a simpler one if the survey is too thin for that."""
    reason = NotEstimableError("nothing shows how far areas have moved from the proxy")
    models = ["mixed_mspree"] * ("mspree" in published) + ["mixed_gspree"] * (published != "spree") + ["mixed_spree"]
    for model in models if fitter.tables.survey else []:
        try:
            return [part.fit for part in fitter.fit(model).parts if isinstance(part, Mixed)]
        except NotEstimableError as failure:
            reason = failure
    if needed:
        raise reason
    return []


def _given_variances(settings: Composition, grid: Grid, proxies: pl.DataFrame) -> Floats | None:
    given = settings.bootstrap
    if given.variances is not None:
        return np.array([given.variances[category] for category in grid.cells])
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
    return bootstrap.variances_from_large_sample(by_group(position), np.where(census > 0, census, settings.zero_fill))
