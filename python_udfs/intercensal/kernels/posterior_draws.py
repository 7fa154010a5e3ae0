"""The posterior draws behind the intervals of compositions and trends.

A replicate is a draw of the log shares from the hierarchical model's posterior, plus allowances, which are extra noise
for what a survey cannot show. The kind of study turns those logs into counts that meet its totals, and the published
figures are scored against those counts. See "Intervals" in docs/methods/hierarchical.md.

The setting `survey_bias` is the s.d. of the survey's difference from the census in a category's log share, for all
areas alike. A national gap is such a difference, as measured against known totals.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, ratio, softmax
from intercensal.kernels.balanced import Balanced
from intercensal.kernels.hierarchical import MultinomialSample, Posterior
from intercensal.kernels.hierarchical.priors import SHARED_PRIORS
from intercensal.kernels.hierarchical.survey_errors import NationalGaps
from intercensal.kernels.inherited import Shift
from intercensal.kernels.intervals import Estimand, tally_errors
from intercensal.kernels.replicates import Tally
from intercensal.kernels.timeline import Timeline

# A cell counts as small if its relative variance is above this quantile of the sampled cells'.
_SMALL_CELLS = 0.9


@dataclass(frozen=True)
class Allowance:
    """Normal noise that is added to the logs, with standard deviation `sd`.

    There is one independent draw for each entry of `shape`, which defaults to the shape of `sd`. With a `timeline`, the
    noise is a random walk that is zero at each census, and that reaches `sd` after the timeline's horizon.
    """

    sd: Floats
    timeline: Timeline | None = None
    shape: tuple[int, ...] | None = None

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw the noise of `count` replicates, with the replicates on the first axis."""
        shape, timeline = self.shape or self.sd.shape, self.timeline
        if timeline is None:
            return self.sd * rng.standard_normal((count, *shape))
        walks = timeline.pinned(rng.standard_normal((count, timeline.periods, *shape)).swapaxes(0, 1).cumsum(axis=0))
        return self.sd / timeline.horizon**0.5 * walks.swapaxes(0, 1)


def unseen_variances(variances: Floats, relative: Floats, sampled: Flags, gaps: NationalGaps | None) -> Floats:
    """Return the variance of the change that a survey misses, as when it is a year old or weighted to an old result.

    `variances` are the fitted variances of the area effects, and `relative` their factors for the size of the cell.
    Both are (..., area), and `sampled` marks the areas with a sample. The allowance grows with the survey's national
    `gaps`, since such a survey misses the totals too. It is larger for the smallest cells, which vary more in census
    tables than the model assumes.
    """
    model_power, steeper_power = SHARED_PRIORS["size_power"].median, SHARED_PRIORS["unseen_size_power"].median
    base_fraction, fraction_per_gap = SHARED_PRIORS["unseen_part"].median, SHARED_PRIORS["unseen_gap"].median
    sd_in_every_cell = SHARED_PRIORS["unseen_sd"].median
    threshold = np.quantile(relative[..., sampled] if sampled.any() else relative, _SMALL_CELLS, axis=-1, keepdims=True)
    # `relative` already goes as size ** -model_power. In a small cell, it times `steeper` goes as
    # size ** -steeper_power. In any other cell `steeper` is 1.
    steeper = np.maximum(relative / threshold, 1.0) ** (steeper_power / model_power - 1)
    unseen_fraction = base_fraction + (fraction_per_gap * gaps.overall if gaps else 0.0)
    return variances * (steeper - 1 + unseen_fraction) + sd_in_every_cell**2


def misjudged_move(moves: Floats) -> Allowance:
    """Return an allowance for a survey that shows a pattern of change too strongly or too faintly in all areas.

    `moves` (..., area) is the change in the logs that the regression terms predict. Each replicate rescales its
    pattern over the areas by a single random factor.
    """
    pattern = moves - moves.mean(axis=-1, keepdims=True)
    factor_sd = SHARED_PRIORS["unseen_move"].median
    return Allowance(factor_sd * pattern, shape=(1,) * pattern.ndim)


def household_variances(
    census: Floats, expected: Floats, household_size: float, modelled: Floats, *, draws_people: bool
) -> Floats:
    """Return the variance that whole households add to the log of each count, beyond the `modelled` variance.

    A count is at best a Poisson number of households, so its log has a variance of about 1 over that number. This
    holds both for the `census` counts and for those `expected` today. `draws_people` says that the replicate later
    draws Poisson counts of people, which supplies the part of today's variance that households of one would have.
    """
    size_already_drawn = 1 if draws_people else 0
    in_census = household_size / (census + household_size)
    today = (household_size - size_already_drawn) / (expected + household_size)
    return np.maximum(in_census + today - modelled, 0.0)


def national_shares(logs: Floats, people: Floats) -> Floats:
    """Return each category's share of all people, from logs (..., stratum, category, area) and the area totals.

    Half a person is added, which keeps every share above zero.
    """
    totals = (softmax(logs) * people).sum(axis=(-3, -1)) + 0.5
    return ratio(totals, totals.sum(axis=-1, keepdims=True))


def as_surveyed(posterior: Posterior) -> Floats:
    """Return the survey's fitted logs, shifted to reproduce its category totals in each stratum and period."""
    sample = posterior.model.likelihood
    assert isinstance(sample, MultinomialSample)
    counts, expected = (
        cells.sum(axis=-1, keepdims=True) + 0.5 for cells in sample.observed_and_expected(posterior.linear)
    )
    return posterior.linear + np.log(counts / expected)


def further_bias(survey_bias: float, distances: Floats) -> Floats:
    """Return the s.d. of the bias beyond `survey_bias` that a survey may have if it stands far from the census.

    `distances` are the logs of the survey's national shares over the census's.
    """
    sd_per_distance, largest_sd = SHARED_PRIORS["bias_growth"].median, SHARED_PRIORS["furthest_bias"].median
    # Those two hold at the default `survey_bias`, which equals the usual gap. Any other scales the s.d. in proportion.
    default_bias = SHARED_PRIORS["usual_gap"].median
    sd_at_default = np.minimum(sd_per_distance * np.abs(distances), largest_sd)
    return sd_at_default * survey_bias / default_bias


def bias_kept(periods: Floats | float) -> Floats:
    """Return the squared correlation between a survey's bias now and its bias this many periods ago."""
    kept_per_period = SHARED_PRIORS["bias_kept"].median
    return np.power(kept_per_period, periods)


class DrawsToCounts(Protocol):
    """How a kind of study turns posterior draws into counts."""

    def join_draws(self, rng: np.random.Generator, draws: list[Floats]) -> Floats:
        """Combine the draws from each posterior into one array of logs, in the shape that the allowances have."""

    def to_counts(
        self, rng: np.random.Generator, logs: Floats, replicates: range
    ) -> tuple[Floats, Flags, Floats | None]:
        """Turn the logs into counts.

        Return the counts, which replicates met their totals, and the factors by which the area totals are in error
        (None if they are exact).
        """


@dataclass(frozen=True)
class PosteriorDraws:
    """A job that makes posterior draws, and scores the `published` cells against them.

    - `posteriors` has one for each set of areas that was fitted separately.
    - `cells` is the number of cells in one replicate.
    - `unseen_places` adds an allowance for change that neighbouring areas share and the survey cannot see. It is a
      scaled-down draw from the prior of the effects of place, which are those of nesting and of the spatial field.
    - `shifts` are the errors inherited from earlier studies.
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
        """Draw one batch of replicates, and sum the estimands' errors over it."""
        count = len(replicates)
        # This generator's normal draws are orthogonal over the batch, which lowers the Monte Carlo error.
        rng = Balanced(rng, count)
        logs = self.kind.join_draws(rng, [self._draw(posterior, rng, count) for posterior in self.posteriors])
        for allowance in self.allowances:
            logs += allowance.draw(rng, count)
        for shift in self.shifts:
            logs += shift.of(replicates)
        return tally_errors(self.estimands, self.published[None], *self.kind.to_counts(rng, logs, replicates))

    def _draw(self, posterior: Posterior, rng: np.random.Generator, count: int) -> Floats:
        """Draw logs from one posterior, with the allowance for unseen change by place if there is one."""
        logs = posterior.draw(rng, count)
        if not self.unseen_places:
            return logs
        # `unseen_part` is a fraction of a variance, so its square root scales a draw.
        unseen_scale = SHARED_PRIORS["unseen_part"].sqrt.median
        return logs + unseen_scale * posterior.draw_place_prior(rng, count)
