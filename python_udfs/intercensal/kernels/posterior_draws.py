"""Draws the populations behind the intervals of compositions, series and trends.

A replicate is a draw from the hierarchical posterior, plus allowances for what a survey cannot show. Its kind turns
those logs into people who meet its totals, and the published figures are scored against them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, ratio, softmax
from intercensal.kernels.balanced import Balanced
from intercensal.kernels.hierarchical import MultinomialSample, Posterior
from intercensal.kernels.hierarchical.priors import ALL
from intercensal.kernels.hierarchical.survey_errors import NationalGaps
from intercensal.kernels.inherited import Shift
from intercensal.kernels.intervals import Estimand, tally_errors
from intercensal.kernels.replicates import Tally
from intercensal.kernels.timeline import Timeline

# Cells count as small from this quantile of the sampled cells' relative variances.
_SMALL_CELLS = 0.9


@dataclass(frozen=True)
class Allowance:
    """Normal noise on the logs, with one draw for each entry of `shape`, by default that of `sd`.

    With a `timeline` it builds up as a walk from the censuses, and reaches `sd` at the horizon.
    """

    sd: Floats
    timeline: Timeline | None = None
    shape: tuple[int, ...] | None = None

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        shape, timeline = self.shape or self.sd.shape, self.timeline
        if timeline is None:
            return self.sd * rng.standard_normal((count, *shape))
        walks = timeline.pinned(rng.standard_normal((count, timeline.periods, *shape)).swapaxes(0, 1).cumsum(axis=0))
        return self.sd / timeline.horizon**0.5 * walks.swapaxes(0, 1)


def unseen_variances(variances: Floats, relative: Floats, sampled: Flags, gaps: NationalGaps | None) -> Floats:
    """Change that a survey misses, as when it is a year old or weighted to an old result. Arrays are (..., area).

    Such a survey also misses the national totals, by its `gaps`. Census tables show that small cells vary more
    steeply with size than the model has it.
    """
    smallest = np.quantile(relative[..., sampled] if sampled.any() else relative, _SMALL_CELLS, axis=-1, keepdims=True)
    steeper = np.maximum(relative / smallest, 1.0) ** (ALL["unseen_size_power"].median / ALL["size_power"].median - 1)
    part = ALL["unseen_part"].median + (ALL["unseen_gap"].median * gaps.overall if gaps else 0.0)
    return variances * (steeper - 1 + part) + ALL["unseen_sd"].median ** 2


def misjudged_move(moves: Floats) -> Allowance:
    """A real survey shows a pattern of change too strongly or too faintly, in all areas alike."""
    pattern = moves - moves.mean(axis=-1, keepdims=True)
    return Allowance(ALL["unseen_move"].median * pattern, shape=(1,) * pattern.ndim)


def household_variances(census: Floats, expected: Floats, household: float, drawn: int, modelled: Floats) -> Floats:
    """A count is at best a Poisson number of households, both in the census and today.

    This is what that adds to the `modelled` variance of its log. `drawn` is 1 where whole people are drawn afterwards.
    """
    return np.maximum(household / (census + household) + (household - drawn) / (expected + household) - modelled, 0.0)


def national_shares(logs: Floats, people: Floats) -> Floats:
    """For logs (..., stratum, category, area). Half a person keeps each above zero."""
    totals = (softmax(logs) * people).sum(axis=(-3, -1)) + 0.5
    return ratio(totals, totals.sum(axis=-1, keepdims=True))


def as_surveyed(posterior: Posterior) -> Floats:
    """The survey's fitted logs, moved so that in each layer they add up to its own counts."""
    sample = posterior.model.likelihood
    assert isinstance(sample, MultinomialSample)
    counts, expected = (one.sum(axis=-1, keepdims=True) + 0.5 for one in sample.observed_and_expected(posterior.linear))
    return posterior.linear + np.log(counts / expected)


def further_bias(survey_bias: float, distances: Floats) -> Floats:
    """The further a survey's national log shares stand from the census, the more of that may be bias."""
    usual = np.minimum(ALL["bias_growth"].median * np.abs(distances), ALL["furthest_bias"].median)
    return usual * survey_bias / ALL["usual_gap"].median


def bias_kept(periods: Floats | float) -> Floats:
    """The squared correlation between a survey's bias now and so many periods ago."""
    return np.power(ALL["bias_kept"].median, periods)


class DrawsToCounts(Protocol):
    """What a kind of study does with draws."""

    def arranged(self, rng: np.random.Generator, draws: list[Floats]) -> Floats:
        """Those of each posterior, as one array of logs to which its allowances apply."""

    def people(self, rng: np.random.Generator, logs: Floats, replicates: range) -> tuple[Floats, Flags, Floats | None]:
        """True cells, which replicates meet their totals, and any factors by which those totals are off."""


@dataclass(frozen=True)
class PosteriorDraws:
    """A job of replicates. With `unseen_places`, a part of the variance of place is drawn once more, unseen.

    `shifts` come from the inputs that earlier studies gave.
    """

    posteriors: Sequence[Posterior]
    allowances: Sequence[Allowance]
    kind: DrawsToCounts
    published: Floats
    estimands: Sequence[Estimand]
    cells: int
    unseen_places: bool = True
    shifts: Sequence[Shift] = ()

    def draw(self, rng: np.random.Generator, replicates: range) -> Tally:
        count = len(replicates)
        rng = Balanced(rng, count)
        logs = self.kind.arranged(rng, [self._draw(posterior, rng, count) for posterior in self.posteriors])
        for allowance in self.allowances:
            logs += allowance.draw(rng, count)
        for shift in self.shifts:
            logs += shift.of(replicates)
        return tally_errors(self.estimands, self.published[None], *self.kind.people(rng, logs, replicates))

    def _draw(self, posterior: Posterior, rng: np.random.Generator, count: int) -> Floats:
        logs = posterior.draw(rng, count)
        return (
            logs + ALL["unseen_part"].root.median * posterior.draw_place_prior(rng, count)
            if self.unseen_places
            else logs
        )
