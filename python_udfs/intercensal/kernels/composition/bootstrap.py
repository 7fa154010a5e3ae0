"""The parametric bootstrap of Correa-Onel, Whitworth and Piller (2016), section 3.4.

It draws one synthetic population and many surveys of it, and records each method's errors. Cells are (stratum,
category, area).
"""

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

# Seeds the synthetic population with a number that no batch of replicates has.
_POPULATION_STREAM = 1 << 40


class Repeatable(Protocol):
    """A fitted method that can be refitted to other samples."""

    def repeat(self, tables: Tables, counts: Floats | None, category_totals: Floats) -> tuple[Floats, Flags]:
        """Refit to a batch of samples and their category totals. Return the estimates, and which of them worked."""


def draw_population(
    tables: Tables, fits: list[mixed.MixedFit], variances: Floats | None, seed: int
) -> tuple[Floats, Floats]:
    """Draw the synthetic population. Return the shares that surveys are drawn from, and its counts of people.

    Both have a leading axis of length 1. The population is random area effects around the fixed part of the mixed
    `fits`, of which each group of areas has one, or around SPREE if there are none. The effects have the fitted
    variances, unless `variances` gives one for each category.
    """
    rng = np.random.default_rng([seed, _POPULATION_STREAM])
    strata, categories, areas = tables.allowed.shape
    # With no fits, SPREE's logs are the census's interactions, plus an offset that rules out the structural zeros.
    fixed = tables.side_by_side([fit.fixed for fit in fits] or [tables.interactions[0] + tables.offset])
    if variances is not None:
        # The paper applies one set of variances to every age group. Sharing the effects too keeps sums honest.
        effects = np.sqrt(variances)[:, None] * rng.standard_normal((1, 1, categories, areas))
    else:
        matrices = [fit.covariance.matrices(_made_positive(fit.parameters))[None] for fit in fits]
        effects = tables.side_by_side(
            [
                mixed.draw_effects(rng, covariance, strata, len(group))
                for covariance, group in zip(matrices, tables.groups, strict=True)
            ]
        )
    totals = tables.category_totals
    if tables.survey is not None and tables.totals_from_survey:
        # A category in which nobody was sampled may still have people, so it gets half a respondent's worth.
        respondents = (tables.survey.counts * tables.survey.design_effects).sum(axis=(1, 2), keepdims=True)
        totals = tables.scaled_to_areas(np.maximum(totals, ratio(totals.sum(axis=1, keepdims=True), 2 * respondents)))
    return softmax(fixed + effects), softmax(fixed + effects + tables.shift_to(fixed, totals)) * tables.area_totals


def variances_from_large_sample(counts: Floats, proxy: Floats) -> Floats:
    """Estimate each category's variance of area effects by treating a second proxy as a large sample (section 3.4).

    `counts` are the second proxy's, and the mixed model on the first `proxy` is fitted to them. Both are (category,
    area).
    """
    logs = np.log(proxy)
    # Double centring leaves the proxy's interactions.
    logs -= logs.mean(axis=0) + logs.mean(axis=1, keepdims=True) - logs.mean()
    fixed = fit_fixed(counts[None], logs[None, None], np.zeros((1, *logs.shape)))
    variances = fit_with_effects(counts[None], fixed).fit.parameters
    if not variances.any():
        raise NotEstimableError("the two proxies agree within sampling error, so every variance is zero")
    return _made_positive(variances)


@dataclass(frozen=True)
class FixedPopulation:
    """A job that draws surveys of one synthetic population, and refits every method to each with the margins held.

    `probabilities` are the shares that surveys are drawn from, and `truth` is the population. The first of the
    `estimators` is the published one, which the estimands score. `poisson` asks for Poisson samples in place of
    multinomial ones.
    """

    tables: Tables
    probabilities: Floats
    truth: Floats
    estimators: Sequence[Repeatable]
    estimands: Sequence[Estimand]
    poisson: bool

    @property
    def cells(self) -> int:
        return self.truth.size

    def draw(self, rng: np.random.Generator, replicates: range) -> Tally:
        """Draw one batch of replicates.

        Two arrays follow the estimands' sums in the tally. The first is each method's summed errors and squared errors
        of shares, as (method, 2, category, area). The second is the number of replicates that worked for each method.
        """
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
        """Draw samples of the real survey's sizes, as (replicate, stratum, category, area), if there is a survey."""
        if self.tables.survey is None:
            return None
        sizes, probabilities = self.tables.survey.counts.sum(axis=1), np.repeat(self.probabilities, count, axis=0)
        return (
            rng.poisson(sizes[:, None] * probabilities).astype(float)
            if self.poisson
            else draw_counts(rng, sizes, probabilities)
        )


def finite_population_errors(tally: Tally, truth: Floats) -> dict[str, Floats]:
    """Summarise the errors of shares in a tally of `FixedPopulation`, as arrays (method, category).

    The bias and the root mean squared error are averaged over areas, as in the paper's Tables 4 and 7. The median
    coefficient of variation is that of its Figure 7.
    """
    moments, used = tally.sums[-2:]
    populated = truth.sum(axis=(0, 1)) > 0
    means = ratio(moments, used[:, None, None, None], np.nan)[..., populated]
    bias, error = means[:, 0], np.sqrt(means[:, 1])
    cv = ratio(error, shares(truth.sum(axis=0))[:, populated] + bias)
    return {"fp_bias": bias.mean(axis=-1), "root_fp_mse": error.mean(axis=-1), "median_cv": np.median(cv, axis=-1)}


def _made_positive(variances: Floats) -> Floats:
    """Replace each variance that is not positive with the smallest positive one, as the paper does."""
    positive = variances > 0
    return np.where(positive, variances, variances[positive].min()) if positive.any() else variances
