"""What the populations behind a trend's intervals take from the kind."""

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
    """The national shares of yes and no by the survey, and by the censuses."""
    logs = np.stack([as_surveyed(posterior), posterior.model.offset])[:, period, None]
    return national_shares(logs, series.populations[period])


def bias_of_level(series: Series, survey_bias: float, posterior: Posterior) -> Floats:
    """The root mean square of the survey's distance from the census's definition in each period, in logits.

    `survey_bias` is its prior for each of the two categories. A wave in the census period measures it as it was
    then, and that knowledge fades.
    """
    if series.census is None:
        return np.zeros_like(series.times)
    chances, prior, dispersion = expit(series.census), 2 * survey_bias**2, posterior.dispersion[0]
    first = int(series.surveyed.argmax())
    further = np.square(further_bias(survey_bias, np.log(np.divide(*shares_in(series, posterior, first))))).sum()
    if series.anchors:
        # The model has the lasting part, and this is how far it fades with the distance from the censuses.
        steps = np.square(series.timeline.steps).sum(axis=1)
        return np.sqrt((1 - bias_kept(steps)) * prior + further * steps / series.timeline.horizon)
    prior += further
    information = (series.sizes[0] * chances * (1 - chances)).sum() / dispersion
    variance = prior / (1 + prior * information)
    mean = variance * (series.counts[0] - series.sizes[0] * chances).sum() / dispersion
    kept = bias_kept(series.times)
    return np.sqrt(kept * (mean**2 + variance) + (1 - kept) * prior) * series.on_survey_terms()


def trend_draws(kind: "Paths", survey_bias: float, published: Floats, estimands: Sequence[Estimand]) -> PosteriorDraws:
    series = kind.series
    bias = Allowance(bias_of_level(series, survey_bias, kind.posterior)[:, None], shape=(1, 1))
    cells = series.sizes.size * min(len(series.sizes), 12)
    shifts = kind.inherited.shifts(series)
    return PosteriorDraws(
        [kind.posterior], [bias], kind, published, estimands, cells, unseen_places=False, shifts=shifts
    )


@dataclass(frozen=True)
class InheritedSeries:
    """The errors of what earlier studies gave: the populations, and the shares of the benchmarks and the censuses.

    `censuses` is by row.
    """

    populations: Errors | None = None
    benchmarks: Errors | None = None
    censuses: Mapping[int, Errors] = field(default_factory=dict)

    def shifts(self, series: Series) -> list[Shift]:
        """A series that need not meet its census takes its level from the survey."""
        toward, shifts = series.timeline.toward_closing[:, None], []
        for row, errors in self.censuses.items():
            logits = series.closing if row else series.census
            if logits is not None and row in (0, *series.anchors):
                shares = expit(logits)
                moved = logit(np.clip(shares + errors, shares / 10, 1 - (1 - shares) / 10)) - logits
                moved -= 0.0 if series.anchors else moved.mean(axis=-1, keepdims=True)
                shifts.append(Shift(moved[:, None].astype(np.float32), toward if row else 1 - toward))
        return shifts


@dataclass(frozen=True)
class Paths:
    """Paths come from the hierarchical model, whichever method is published: its lack of fit then counts.

    Only `saep` has a variance of its own, from its paper. The errors are the standard errors of the totals given.
    """

    series: Series
    posterior: Posterior
    saep: EachPeriodAlone | None
    population_errors: Floats
    benchmark_errors: Floats
    inherited: InheritedSeries

    def arranged(self, rng: np.random.Generator, draws: list[Floats]) -> Floats:
        logits = draws[0][:, :, 0] - draws[0][:, :, 1]
        if self.saep is None:
            return logits
        # Between its periods, the national level moves in ways that it cannot see.
        national = (logits @ self.series.weights)[..., None]
        national -= self.series.carried() @ national[:, self.series.surveyed]
        national -= self.saep.offset @ self.series.weights[:, None]
        return self.series.anchored(self.saep.logits) + self.saep.errors(rng, len(logits)) + national

    def people(self, rng: np.random.Generator, logs: Floats, replicates: range) -> tuple[Floats, Flags, Floats | None]:
        series, count, inherited = self.series, len(logs), self.inherited
        national = series.benchmarks + self.benchmark_errors * rng.standard_normal((count, len(series.times)))
        national += errors_in(inherited.benchmarks, replicates).reshape(count, -1)
        people = np.maximum(np.round(series.populations), 1).astype(np.int64)
        chances = expit(benchmarked(logs, series.populations, national))
        # Whole people add noise, of which the model's variances may already hold a part.
        held = people * chances * (1 - chances) * self.posterior.area_variances("intercept", "step", "slope")[:, 0]
        truths = chances + np.sqrt(np.maximum(1 - held, 0.0)) * (rng.binomial(people, chances) / people - chances)
        growth = draw_growth(rng, count, series.populations[None], self.population_errors[None])
        if inherited.populations is not None:
            drawn = growth_of(series.populations, errors_in(inherited.populations, replicates))[:, None]
            growth = drawn if growth is None else drawn * growth
        truths = series.at_censuses(truths)
        for row in inherited.censuses.keys() & series.anchors:
            truths[:, row] = np.clip(truths[:, row] + errors_in(inherited.censuses[row], replicates), 0.0, 1.0)
        return (truths * series.populations)[:, None], np.ones(count, dtype=bool), growth
