"""Synthetic populations, the surveys drawn from them, and the errors that methods then make."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from intercensal.kernels import mixed
from intercensal.kernels.arrays import Floats, Integers, NotEstimableError, draw_counts, ratio, shares, softmax
from intercensal.kernels.composition.methods import Estimator
from intercensal.kernels.composition.structures import fit_fixed, fit_with_effects
from intercensal.kernels.composition.tables import Tables
from intercensal.kernels.intervals import Gauge, tally_errors
from intercensal.kernels.replicates import Tally

# Keeps the fixed population's draws apart from every batch's.
_POPULATION_STREAM = 1 << 40


@dataclass(frozen=True)
class Populations:
    """The mixed model that populations are drawn from.

    fixed is its structure on the survey's scale, and shift (stratum, category, 1) carries that to the
    category totals. Variances come from `fits`, one per group, unless `variances` gives one per category.
    scales (category, area) makes the effects of small cells larger. grain is each cell's further standard
    deviation from the coming and going of whole households.
    """

    fixed: Floats
    shift: Floats
    fits: list[mixed.MixedFit]
    variances: Floats | None
    scales: Floats
    grain: Floats

    def draw(self, rng: np.random.Generator, tables: Tables, count: int, *, as_in_paper: bool) -> Floats:
        """Logs of (replicate, stratum, category, area) on the survey's scale."""
        strata, _, areas = self.fixed.shape
        if self.variances is not None:
            # The paper applies one set of variances to every age group. Sharing the effects too keeps sums honest.
            return self.fixed + np.sqrt(self.variances)[:, None] * rng.standard_normal(
                (count, 1, len(self.variances), areas)
            )
        logs = np.empty((count, *self.fixed.shape))
        for fit, group in zip(self.fits, tables.groups, strict=True):
            drawn = [_paper_rule(fit.parameters)] * count if as_in_paper else mixed.draw_parameters(rng, fit, count)
            matrices = np.stack([fit.covariance.matrices(parameters) for parameters in drawn])
            logs[..., group if len(self.fits) > 1 else slice(None)] = mixed.draw_effects(
                rng, matrices, strata, len(group)
            )
        if not as_in_paper:
            logs *= self.scales
        logs += self.fixed
        return logs

    def people(self, tables: Tables, logs: Floats) -> Floats:
        return softmax(logs + self.shift) * tables.area_totals


def populations(tables: Tables, fits: list[mixed.MixedFit], variances: Floats | None, household: float) -> Populations:
    """Populations around the fits' fixed part, or around SPREE where there are no fits.

    A cell's count, then and now, is at its most certain a Poisson number of households. Its log therefore has
    a variance of at least household / count each time.
    """
    fixed = tables.interactions[0] + tables.offset
    for fit, group in zip(fits, tables.groups, strict=False):
        fixed[..., group] = fit.fixed
    totals = tables.category_totals
    if tables.survey is not None and tables.totals_from_survey:
        # That nobody in a category was sampled does not make it certain that there is nobody.
        respondents = (tables.survey.counts * tables.survey.design_effects).sum(axis=(1, 2), keepdims=True)
        totals = tables.scaled_to_areas(np.maximum(totals, ratio(totals.sum(axis=1, keepdims=True), 2 * respondents)))
    shift = np.zeros((*fixed.shape[:2], 1))
    for _ in range(50):
        reached = (softmax(fixed + shift) * tables.area_totals).sum(axis=-1, keepdims=True)
        shift += np.log(ratio(np.maximum(totals, 1e-9), reached, 1.0))
    expected = softmax(fixed + shift) * tables.area_totals
    # One person's worth of the present noise comes later, when whole people are drawn.
    grain = household / (tables.proxy_counts + household) + (household - 1) / (expected + household)
    scales = np.ones(fixed.shape[1:])
    for fit, group in zip(fits if variances is None else [], tables.groups, strict=False):
        scales[:, group] = _scales(tables, group, softmax(fit.fixed))
        fitted = np.diag(fit.covariance.matrices(fit.parameters).sum(axis=0))[:, None]
        grain[..., group] = np.maximum(grain[..., group] - fitted * scales[:, group] ** 2, 0.0)
    return Populations(fixed, shift, fits, variances, scales, np.sqrt(grain))


def _scales(tables: Tables, group: Integers, chances: Floats) -> Floats:
    """(category, area) for one group of areas, learnt from the sums over strata."""
    assert tables.survey is not None
    counts, people = tables.survey.counts[..., group], tables.area_totals[..., group]
    sampled = counts.sum(axis=1, keepdims=True)
    expected = (ratio(sampled, sampled.sum(axis=0), ratio(people, people.sum(axis=0))) * chances).sum(axis=0)
    return np.stack(
        [
            mixed.scales_by_size(hits, sampled.sum(axis=(0, 1)), share, people.sum(axis=(0, 1)))
            for hits, share in zip(counts.sum(axis=0), expected, strict=True)
        ]
    )


def variances_from_large_sample(counts: Floats, proxy: Floats) -> Floats:
    """Section 3.4: treat a second proxy's counts (category, area) as a large sample, and fit the first to it."""
    logs = np.log(proxy)
    logs -= logs.mean(axis=0) + logs.mean(axis=1, keepdims=True) - logs.mean()
    fixed = fit_fixed(counts[None], logs[None, None], np.zeros((1, *logs.shape)))
    variances = fit_with_effects(counts[None], fixed).fit.parameters
    if not variances.any():
        raise NotEstimableError("the two proxies agree within sampling error, so every variance is zero")
    return _paper_rule(variances)


@dataclass(frozen=True)
class Redrawn:
    """Each replicate has its own variances, population, survey and category totals."""

    tables: Tables
    populations: Populations
    estimator: Estimator
    gauges: Sequence[Gauge]
    poisson: bool

    @property
    def cells(self) -> int:
        return self.tables.allowed.size

    def draw(self, rng: np.random.Generator, count: int) -> Tally:
        tables = self.tables
        logs = self.populations.draw(rng, tables, count, as_in_paper=False)
        grain = self.populations.grain
        logs = logs + grain * (rng.standard_normal(logs.shape) - grain / 2)
        truths = shares(rng.poisson(self.populations.people(tables, logs)) + 1e-9 * tables.allowed) * tables.area_totals
        counts, totals = _draw_survey(rng, tables, softmax(logs), truths, self.poisson)
        estimates, worked = self.estimator.repeat(tables, counts, totals)
        return tally_errors(self.gauges, estimates, truths, worked)


@dataclass(frozen=True)
class FixedPopulation:
    """The paper's bootstrap: one population, many samples, every method. The first estimator is gauged.

    After the gauges' sums come each method's summed errors and squared errors of shares, and its replicates.
    """

    tables: Tables
    chances: Floats
    truth: Floats
    estimators: Sequence[Estimator]
    gauges: Sequence[Gauge]
    poisson: bool

    @classmethod
    def drawn_from(
        cls,
        source: Populations,
        tables: Tables,
        estimators: Sequence[Estimator],
        gauges: Sequence[Gauge],
        poisson: bool,
        seed: int,
    ) -> "FixedPopulation":
        logs = source.draw(np.random.default_rng([seed, _POPULATION_STREAM]), tables, 1, as_in_paper=True)
        # The paper holds the margins fixed.
        return cls(
            replace(tables, totals_from_survey=False),
            softmax(logs),
            source.people(tables, logs),
            estimators,
            gauges,
            poisson,
        )

    @property
    def cells(self) -> int:
        return self.truth.size

    def draw(self, rng: np.random.Generator, count: int) -> Tally:
        chances, truths = (np.broadcast_to(a, (count, *a.shape[1:])) for a in (self.chances, self.truth))
        counts, totals = _draw_survey(rng, self.tables, chances, truths, self.poisson)
        per_person = ratio(1.0, self.tables.area_totals.sum(axis=0))
        tallies: list[Tally] = []
        moments, used = [], []
        for estimator in self.estimators:
            estimates, worked = estimator.repeat(self.tables, counts, totals)
            if not tallies:
                tallies.append(tally_errors(self.gauges, estimates, self.truth, worked))
            errors = ((estimates if worked.all() else estimates[worked]) - self.truth).sum(axis=1) * per_person
            moments.append([errors.sum(axis=0), np.einsum("rja,rja->ja", errors, errors)])
            used.append(worked.sum())
        return replace(tallies[0], sums=[*tallies[0].sums, np.array(moments), np.array(used, dtype=float)])


def finite_population_errors(tally: Tally, truth: Floats) -> dict[str, Floats]:
    """Errors of shares as (method, category): averaged over areas as in Tables 4 and 7, and Figure 7's median CV."""
    moments, used = tally.sums[-2:]
    populated = truth.sum(axis=(0, 1)) > 0
    means = ratio(moments, used[:, None, None, None], np.nan)[..., populated]
    bias, error = means[:, 0], np.sqrt(means[:, 1])
    cv = ratio(error, shares(truth.sum(axis=0))[:, populated] + bias)
    return {"fp_bias": bias.mean(axis=-1), "root_fp_mse": error.mean(axis=-1), "median_cv": np.median(cv, axis=-1)}


def _draw_survey(
    rng: np.random.Generator, tables: Tables, chances: Floats, truths: Floats, poisson: bool
) -> tuple[Floats | None, Floats]:
    """Effective counts, and the category totals that an analyst would have."""
    survey = tables.survey
    totals = truths.sum(axis=-1, keepdims=True)
    if survey is None:
        return None, totals
    sizes = survey.counts.sum(axis=1)
    counts = rng.poisson(sizes[:, None] * chances).astype(float) if poisson else draw_counts(rng, sizes, chances)
    if tables.totals_from_survey:
        # A category that was published as zero is wrong by all its people, so replicates must miss it too.
        totals = survey.weighted(counts).sum(axis=-1, keepdims=True) * (tables.category_totals > 0)
        totals = tables.scaled_to_areas(totals)
    return counts, totals


def _paper_rule(variances: Floats) -> Floats:
    """A variance that is not positive takes the smallest positive one."""
    positive = variances > 0
    return np.where(positive, variances, variances[positive].min()) if positive.any() else variances
