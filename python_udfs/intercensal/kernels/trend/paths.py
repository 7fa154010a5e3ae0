"""The posterior draws behind a trend's intervals, and how they become counts. Arrays are (period, area).

A series has `anchors` if it must meet its censuses. They are the censuses' shares, keyed by period. A benchmark is a
known national share. An allowance is extra noise in the draws, for an error that the survey cannot show. See
"Intervals of a trend" in docs/methods/series.md.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, logit

from intercensal.kernels.arrays import Flags, Floats
from intercensal.kernels.hierarchical import Posterior
from intercensal.kernels.inherited import Errors, Shift, errors_in, growth_of
from intercensal.kernels.intervals import Estimand, draw_growth
from intercensal.kernels.posterior_draws import (
    Allowance,
    PosteriorDraws,
    as_surveyed,
    bias_kept,
    further_bias,
    national_shares,
)
from intercensal.kernels.trend.models import EachPeriodAlone
from intercensal.kernels.trend.series import Series, benchmarked


def shares_in(series: Series, posterior: Posterior, period: int) -> Floats:
    """Return the national shares of yes and no in a period, as (2, answer): by the survey, and by the censuses."""
    logs = np.stack([as_surveyed(posterior), posterior.model.offset])[:, period, None]
    return national_shares(logs, series.populations[period])


def bias_of_level(series: Series, survey_bias: float, posterior: Posterior) -> Floats:
    """Return the root mean square of the survey's national bias against the census in each period, in logits.

    `survey_bias` is the prior s.d. of the bias in each of the two answers' log shares. A wave in the census period
    measures the bias as it was then, and that knowledge fades with time.
    """
    if series.census is None:
        return np.zeros_like(series.times)
    probabilities, prior, dispersion = expit(series.census), 2 * survey_bias**2, posterior.dispersion[0]
    first = int(series.surveyed.argmax())
    # The variance of a further bias, which grows with the first wave's distance from the census.
    distances = np.log(np.divide(*shares_in(series, posterior, first)))
    further = np.square(further_bias(survey_bias, distances)).sum()
    if series.anchors:
        # The model has the lasting bias. This is how far the bias wanders from that, away from the censuses.
        steps = np.square(series.timeline.steps).sum(axis=1)
        return np.sqrt((1 - bias_kept(steps)) * prior + further * steps / series.timeline.horizon)
    prior += further
    # The posterior of the bias at the census, given any wave in that period.
    information = (series.sizes[0] * probabilities * (1 - probabilities)).sum() / dispersion
    variance = prior / (1 + prior * information)
    mean = variance * (series.counts[0] - series.sizes[0] * probabilities).sum() / dispersion
    kept = bias_kept(series.times)
    return np.sqrt(kept * (mean**2 + variance) + (1 - kept) * prior) * series.on_survey_terms()


def trend_draws(
    kind: "TrendCounts", survey_bias: float, published: Floats, estimands: Sequence[Estimand]
) -> PosteriorDraws:
    """Return the job that makes a trend's posterior draws, with an allowance for the survey's national bias."""
    series = kind.series
    bias = Allowance(bias_of_level(series, survey_bias, kind.posterior)[:, None], shape=(1, 1))
    # The number of cells only sets the size of a batch of replicates.
    cells = series.sizes.size * min(len(series.sizes), 12)
    shifts = kind.inherited.shifts(series)
    return PosteriorDraws(
        [kind.posterior], [bias], kind, published, estimands, cells, unseen_places=False, shifts=shifts
    )


@dataclass(frozen=True)
class InheritedSeries:
    """The errors, draw by draw, of the inputs that earlier studies gave.

    Those of the `populations` are in people. Those of the `benchmarks` and the `censuses` are in shares, and `censuses`
    is keyed by period.
    """

    populations: Errors | None = None
    benchmarks: Errors | None = None
    censuses: Mapping[int, Errors] = field(default_factory=dict)

    def shifts(self, series: Series) -> list[Shift]:
        """Return what the errors in the censuses add to the logits in each period.

        A series that need not meet its census takes its level from the survey, so there only the errors' pattern over
        areas counts.
        """
        toward_closing, shifts = series.timeline.toward_closing[:, None], []
        for row, errors in self.censuses.items():
            # Row 0 is the first census, and any other is the closing one.
            logits = series.closing if row else series.census
            if logits is not None and row in (0, *series.anchors):
                shares = expit(logits)
                moved = logit(np.clip(shares + errors, shares / 10, 1 - (1 - shares) / 10)) - logits
                moved -= 0.0 if series.anchors else moved.mean(axis=-1, keepdims=True)
                shifts.append(Shift(moved[:, None].astype(np.float32), toward_closing if row else 1 - toward_closing))
        return shifts


@dataclass(frozen=True)
class TrendCounts:
    """Turns a trend's posterior draws into counts.

    The draws come from the hierarchical model whichever method is published, so that a method's lack of fit counts as
    error. The exception is `saep`, whose paper gives it a variance. `population_errors` and `benchmark_errors` are the
    standard errors of those inputs.
    """

    series: Series
    posterior: Posterior
    saep: EachPeriodAlone | None
    population_errors: Floats
    benchmark_errors: Floats
    inherited: InheritedSeries

    def join_draws(self, rng: np.random.Generator, draws: list[Floats]) -> Floats:
        """Return the draws as logits (replicate, period, area). For `saep`, they are drawn around its own estimate."""
        logits = draws[0][:, :, 0] - draws[0][:, :, 1]
        if self.saep is None:
            return logits
        # Between the surveyed periods, the national level moves in ways that `saep` cannot see.
        national = (logits @ self.series.weights)[..., None]
        national -= self.series.carried() @ national[:, self.series.surveyed]
        national -= self.saep.offset @ self.series.weights[:, None]
        return self.series.anchored(self.saep.logits) + self.saep.errors(rng, len(logits)) + national

    def to_counts(
        self, rng: np.random.Generator, logs: Floats, replicates: range
    ) -> tuple[Floats, Flags, Floats | None]:
        """Move the logits to a draw of the benchmarks, and draw the number of people who would answer yes.

        Return those counts, flags that every replicate worked, and the factors by which the populations are in error.
        """
        series, count, inherited = self.series, len(logs), self.inherited
        national = series.benchmarks + self.benchmark_errors * rng.standard_normal((count, len(series.times)))
        national += errors_in(inherited.benchmarks, replicates).reshape(count, -1)
        people = np.maximum(np.round(series.populations), 1).astype(np.int64)
        probabilities = expit(benchmarked(logs, series.populations, national))
        # Whole people add binomial noise, of which the model's variances may already hold a part.
        already_modelled = (
            people
            * probabilities
            * (1 - probabilities)
            * self.posterior.area_variances("intercept", "step", "slope")[:, 0]
        )
        truths = probabilities + np.sqrt(np.maximum(1 - already_modelled, 0.0)) * (
            rng.binomial(people, probabilities) / people - probabilities
        )
        growth = draw_growth(rng, count, series.populations[None], self.population_errors[None])
        if inherited.populations is not None:
            drawn = growth_of(series.populations, errors_in(inherited.populations, replicates))[:, None]
            growth = drawn if growth is None else drawn * growth
        truths = series.at_censuses(truths)
        for row in inherited.censuses.keys() & series.anchors:
            truths[:, row] = np.clip(truths[:, row] + errors_in(inherited.censuses[row], replicates), 0.0, 1.0)
        return (truths * series.populations)[:, None], np.ones(count, dtype=bool), growth
