"""The GSPREE paper's bootstrap: one synthetic population, many surveys drawn from it, and each method's errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from intercensal.kernels import mixed
from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, draw_counts, ratio, shares, softmax
from intercensal.kernels.composition.structures import fit_fixed, fit_with_effects
from intercensal.kernels.composition.tables import Tables
from intercensal.kernels.intervals import Estimand, tally_errors
from intercensal.kernels.replicates import Tally

# Keeps the population's draws apart from every batch's.
_POPULATION_STREAM = 1 << 40


class Repeatable(Protocol):
    def repeat(self, tables: Tables, counts: Floats | None, category_totals: Floats) -> tuple[Floats, Flags]:
        """Estimates from a batch of samples and their category totals, and which of them worked."""


def draw_population(
    tables: Tables, fits: list[mixed.MixedFit], variances: Floats | None, seed: int
) -> tuple[Floats, Floats]:
    """Its shares on the survey's scale, and its people, each as a batch of one.

    It lies around the fixed part of the mixed `fits`, one for each group, or around SPREE where there are none.
    Their variances serve unless `variances` gives one for each category.
    """
    rng = np.random.default_rng([seed, _POPULATION_STREAM])
    strata, categories, areas = tables.allowed.shape
    fixed = tables.side_by_side([fit.fixed for fit in fits] or [tables.interactions[0] + tables.offset])
    if variances is not None:
        # The paper applies one set of variances to every age group. Sharing the effects too keeps sums honest.
        effects = np.sqrt(variances)[:, None] * rng.standard_normal((1, 1, categories, areas))
    else:
        matrices = [fit.covariance.matrices(_paper_rule(fit.parameters))[None] for fit in fits]
        effects = tables.side_by_side(
            [
                mixed.draw_effects(rng, one, strata, len(group))
                for one, group in zip(matrices, tables.groups, strict=True)
            ]
        )
    totals = tables.category_totals
    if tables.survey is not None and tables.totals_from_survey:
        # That nobody in a category was sampled does not make it certain that there is nobody.
        respondents = (tables.survey.counts * tables.survey.design_effects).sum(axis=(1, 2), keepdims=True)
        totals = tables.scaled_to_areas(np.maximum(totals, ratio(totals.sum(axis=1, keepdims=True), 2 * respondents)))
    return softmax(fixed + effects), softmax(fixed + effects + tables.shift_to(fixed, totals)) * tables.area_totals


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
class FixedPopulation:
    """Many samples of one population, with its margins held, for every method. The first is the published one.

    After the estimands' sums come each method's summed errors and squared errors of shares, and its replicates.
    """

    tables: Tables
    chances: Floats
    truth: Floats
    estimators: Sequence[Repeatable]
    estimands: Sequence[Estimand]
    poisson: bool

    @property
    def cells(self) -> int:
        return self.truth.size

    def draw(self, rng: np.random.Generator, replicates: range) -> Tally:
        count = len(replicates)
        counts, tables = self._draw_survey(rng, count), replace(self.tables, totals_from_survey=False)
        totals = np.repeat(tables.add_up(self.truth), count, axis=0)
        per_person = ratio(1.0, self.tables.area_totals.sum(axis=0))
        tallies: list[Tally] = []
        moments, used = [], []
        for estimator in self.estimators:
            estimates, worked = estimator.repeat(tables, counts, totals)
            if not tallies:
                tallies.append(tally_errors(self.estimands, estimates, self.truth, worked))
            errors = ((estimates if worked.all() else estimates[worked]) - self.truth).sum(axis=1) * per_person
            moments.append([errors.sum(axis=0), np.einsum("rja,rja->ja", errors, errors)])
            used.append(worked.sum())
        return replace(tallies[0], sums=[*tallies[0].sums, np.array(moments), np.array(used, dtype=float)])

    def _draw_survey(self, rng: np.random.Generator, count: int) -> Floats | None:
        if self.tables.survey is None:
            return None
        sizes, chances = self.tables.survey.counts.sum(axis=1), np.repeat(self.chances, count, axis=0)
        return rng.poisson(sizes[:, None] * chances).astype(float) if self.poisson else draw_counts(rng, sizes, chances)


def finite_population_errors(tally: Tally, truth: Floats) -> dict[str, Floats]:
    """Errors of shares as (method, category): averaged over areas as in Tables 4 and 7, and Figure 7's median CV."""
    moments, used = tally.sums[-2:]
    populated = truth.sum(axis=(0, 1)) > 0
    means = ratio(moments, used[:, None, None, None], np.nan)[..., populated]
    bias, error = means[:, 0], np.sqrt(means[:, 1])
    cv = ratio(error, shares(truth.sum(axis=0))[:, populated] + bias)
    return {"fp_bias": bias.mean(axis=-1), "root_fp_mse": error.mean(axis=-1), "median_cv": np.median(cv, axis=-1)}


def _paper_rule(variances: Floats) -> Floats:
    """A variance that is not positive takes the smallest positive one."""
    positive = variances > 0
    return np.where(positive, variances, variances[positive].min()) if positive.any() else variances
