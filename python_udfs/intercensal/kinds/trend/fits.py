"""Fits each method of a trend study, with the work that they share done once."""

from dataclasses import dataclass, field, replace

from scipy.special import expit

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
from intercensal.kernels.trend.paths import InheritedSeries, TrendCounts, trend_draws
from intercensal.kernels.trend.series import Series, benchmarked
from intercensal.kernels.trend.terms import TrendFeatures, model_of
from intercensal.kinds.hierarchy import warn_if_unsettled
from intercensal.kinds.methods import Methods
from intercensal.kinds.results import Results
from intercensal.kinds.survey_doubts import screens_outliers
from intercensal.settings import Trend


def shares_of(series: Series, estimator: TrendEstimator, logits: Floats) -> Floats:
    """The estimator's logits as shares that meet the censuses and the benchmarks, or NaN where they cannot."""
    # The hierarchical model is fitted to the censuses. The others are moved to them afterwards.
    logits = logits if isinstance(estimator, Hierarchical) else series.anchored(logits)
    return series.at_censuses(expit(benchmarked(logits, series.populations, series.benchmarks)))


@dataclass(frozen=True)
class TrendMethods(Methods[TrendEstimator]):
    """The methods of one trend study, with the arrays that they are fitted to."""

    settings: Trend
    series: Series
    # The series without its closing census. The multilevel models are fitted to this.
    unclosed_series: Series
    places: Places
    features: TrendFeatures
    # The standard errors that the user gave, and the errors of inputs that came from earlier studies.
    population_errors: Floats
    benchmark_errors: Floats
    inherited: InheritedSeries
    # Shared with the methods that `without_closing` returns.
    memo: Memo = field(default_factory=Memo, kw_only=True)

    @property
    def cell_count(self) -> int:
        return self.series.counts.size

    def without_closing(self) -> "TrendMethods":
        """The same study as it would be without its closing census."""
        return replace(self, series=self.unclosed_series)

    def fit(self, recipe: TrendRecipe) -> tuple[TrendEstimator, Floats]:
        """The fitted model and its counts, which are NaN if they cannot meet the benchmarks."""
        estimator: TrendEstimator
        if recipe.family == "hierarchical":
            estimator = self.hierarchical()
        elif recipe.family == "multilevel":
            estimator = self.multilevel(recipe.process)
        elif recipe.family == "each_period":
            estimator = fit_each_period(self.series)
        else:
            estimator = self._uprated(recipe.national_weight)
        return estimator, (shares_of(self.series, estimator, estimator.logits) * self.series.populations)[None]

    def multilevel(self, process: Process) -> Multilevel:
        """Yar and Heady's multilevel model, in which an area's effects are related over time by this process."""
        by_period = self.settings.gamma_by_period
        return self.memo.once(process, lambda: fit_multilevel(self.unclosed_series, process, gamma_by_period=by_period))

    def hierarchical(self) -> Hierarchical:
        """The hierarchical model, with the study's own places."""
        is_closed = self.series.closing is not None
        return self.memo.once(("hierarchical", is_closed), lambda: self._fit_hierarchical(self.places))

    def trend_statistics(self) -> dict[str, float]:
        """How far local trends can be told from the national one, by section 3.4 of Heady's paper.

        That section takes the variance of the true local trends from the multilevel model with straight paths.
        """
        linear, slopes = self.multilevel("linear"), self._slopes()
        between = float(linear.fit.parameters[linear.parameter_names.index(("slope_variance", None))])
        sampling = local_trends.sampling_variance(self.series, slopes)
        return {
            "local_trend_variance": between,
            "trend_sampling_variance": sampling,
            "national_weight": local_trends.national_weight(between, sampling, slopes.national_variance.item()),
            "sample_size_factor": local_trends.sample_size_factor(between, sampling),
            "national_weight_after_enlarging": local_trends.weight_after_enlarging(between, sampling),
        }

    def posterior_draws(
        self, results: Results, published: TrendEstimator, counts: Floats, places: Places, estimands: list[Estimand]
    ) -> PosteriorDraws:
        """Replicates from the hierarchical model with these places, on which the `published` method's `counts` are
        scored.
        """
        fitted = self.hierarchical() if places is self.places else self._fit_hierarchical(places)
        posterior = refit_for_intervals(fitted.posterior)
        warn_if_unsettled(results, [posterior])
        each_period = published if isinstance(published, EachPeriodAlone) else None
        paths = TrendCounts(
            self.series, posterior, each_period, self.population_errors, self.benchmark_errors, self.inherited
        )
        return trend_draws(paths, self.settings.survey_bias, counts, estimands)

    def _fit_hierarchical(self, places: Places) -> Hierarchical:
        settings, periods = self.settings, len(self.series.times)
        model = model_of(self.series, self.features, places, settings.survey_bias, settings.design_effect is None)
        model, overlap = allowing_for_overlap(model, periods)
        return Hierarchical(fit_screened(model, periods, screens=screens_outliers(settings.survey)), overlap)

    def _slopes(self) -> local_trends.Slopes:
        """The straight trend of each area's own sample, and the national one."""
        return self.memo.once("slopes", lambda: local_trends.fit_slopes(self.series.counts, self.series.sizes))

    def _uprated(self, national_weight: float | None) -> local_trends.Uprated:
        """The census moved by a blend of the national trend and each area's.

        A weight of None asks for the best blend.
        """
        assert self.series.census is not None
        slopes = self._slopes()
        if not slopes.national_variance.item() < 1:
            raise NotEstimableError("a trend needs areas that were sampled in at least two periods")
        if national_weight != 1:
            # This raises NotEstimableError if the areas' own trends cannot be used.
            local_trends.sampling_variance(self.series, slopes)
        if national_weight is None:
            national_weight = self.trend_statistics()["national_weight"]
        return local_trends.Uprated(self.series.census, self.series.times, slopes, national_weight)
