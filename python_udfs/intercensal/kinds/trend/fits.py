"""Fits each model of a trend study once."""

import numpy as np
from scipy.special import expit

from intercensal.common.problems import RefusalError
from intercensal.kernels.arrays import Floats, NotEstimableError
from intercensal.kernels.caches import Memo
from intercensal.kernels.hierarchical import fit_screened, refit_for_intervals
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.hierarchical.waves import allowing_for_overlap
from intercensal.kernels.intervals import Estimand
from intercensal.kernels.posterior_draws import PosteriorDraws
from intercensal.kernels.recipes import Process, TrendRecipe
from intercensal.kernels.trend import local_trends
from intercensal.kernels.trend.models import (
    EachPeriodAlone,
    Hierarchical,
    Multilevel,
    TrendEstimator,
    fit_each_period,
    fit_multilevel,
)
from intercensal.kernels.trend.paths import InheritedSeries, Paths, trend_draws
from intercensal.kernels.trend.series import Series, benchmarked
from intercensal.kernels.trend.terms import TrendFeatures, model_of
from intercensal.kinds.hierarchy import warn_if_unsettled
from intercensal.kinds.results import Results
from intercensal.kinds.survey_doubts import screens
from intercensal.settings import Trend


def shares_of(series: Series, estimator: TrendEstimator, logits: Floats) -> Floats:
    """The estimator's logits as shares that meet the censuses and benchmarks, or NaN where they cannot."""
    logits = logits if isinstance(estimator, Hierarchical) else series.anchored(logits)
    return series.at_censuses(expit(benchmarked(logits, series.populations, series.benchmarks)))


class TrendFitter:
    """Fits each model once. `errors` are the standard errors of the populations and benchmarks, and those inherited."""

    def __init__(
        self,
        series: Series,
        settings: Trend,
        places: Places,
        structure: TrendFeatures,
        errors: tuple[Floats, Floats, InheritedSeries],
    ) -> None:
        self.series, self.places, self.settings = series, places, settings
        self._structure, self._errors = structure, errors
        self._unclosed, self.memo = series, Memo()

    def closed(self, series: Series) -> "TrendFitter":
        """For the same survey with a closing census, which only the hierarchical model is fitted with."""
        fitter = TrendFitter(series, self.settings, self.places, self._structure, self._errors)
        fitter._unclosed, fitter.memo = self.series, self.memo
        return fitter

    def multilevel(self, process: Process) -> Multilevel:
        by_period = self.settings.gamma_by_period
        return self.memo.once(process, lambda: fit_multilevel(self._unclosed, process, gamma_by_period=by_period))

    def slopes(self) -> local_trends.Slopes:
        return self.memo.once("slopes", lambda: local_trends.fit_slopes(self.series.counts, self.series.sizes))

    def hierarchical(self) -> Hierarchical:
        return self.memo.once(("hierarchical", self.series is self._unclosed), lambda: self.with_places(self.places))

    def shares(self, method: str, estimator: TrendEstimator) -> Floats:
        shares = shares_of(self.series, estimator, estimator.logits)
        if np.isnan(shares).any():
            raise RefusalError("impossible_margins", f"benchmarks cannot be met by {method}.", input="benchmarks")
        return shares

    def with_places(self, places: Places) -> Hierarchical:
        settings = self.settings
        model = model_of(self.series, self._structure, places, settings.survey_bias, settings.design_effect is None)
        model, overlap = allowing_for_overlap(model, len(self.series.times))
        return Hierarchical(fit_screened(model, len(self.series.times), screens=screens(settings.survey)), overlap)

    def populations(
        self, results: Results, estimator: TrendEstimator, counts: Floats, places: Places, estimands: list[Estimand]
    ) -> PosteriorDraws:
        fitted = self.hierarchical() if places is self.places else self.with_places(places)
        posterior = refit_for_intervals(fitted.posterior)
        warn_if_unsettled(results, [posterior])
        paths = Paths(
            self.series, posterior, estimator if isinstance(estimator, EachPeriodAlone) else None, *self._errors
        )
        return trend_draws(paths, self.settings.survey_bias, counts, estimands)

    def fit(self, recipe: TrendRecipe) -> TrendEstimator:
        if recipe.family == "hierarchical":
            return self.hierarchical()
        if recipe.family == "multilevel":
            return self.multilevel(recipe.process)
        if recipe.family == "each_period":
            return fit_each_period(self.series)
        assert self.series.census is not None
        if not self.slopes().national_variance.item() < 1:
            raise NotEstimableError("a trend needs areas that were sampled in at least two periods")
        if recipe.national_weight != 1:
            local_trends.sampling_variance(self.series, self.slopes())
        weight = self.heady()["national_weight"] if recipe.national_weight is None else recipe.national_weight
        return local_trends.Uprated(self.series.census, self.series.times, self.slopes(), weight)

    def heady(self) -> dict[str, float]:
        """Section 3.4 takes the variance of the true local trends from the multilevel model."""
        linear = self.multilevel("linear")
        between = float(linear.fit.parameters[linear.parameter_names.index(("slope_variance", None))])
        sampling = local_trends.sampling_variance(self.series, self.slopes())
        return {
            "local_trend_variance": between,
            "trend_sampling_variance": sampling,
            "national_weight": local_trends.national_weight(between, sampling, self.slopes().national_variance.item()),
            "sample_size_factor": local_trends.sample_size_factor(between, sampling),
            "national_weight_after_enlarging": local_trends.weight_after_enlarging(between, sampling),
        }
