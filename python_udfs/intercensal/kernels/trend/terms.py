"""The terms of the hierarchical model of a trend: a composition of two categories, with periods for layers.

Every term acts on the first category, so standard deviations are on the logit scale. Those of steps and drifts are
for one period. docs/hierarchical.md has the equations.
"""

import numpy as np
from scipy.special import expit, logit

from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.hierarchical import Local, Model, Sample, Shared, Spread, dispersion_prior, sizes
from intercensal.kernels.trend.series import Series

_LEVEL, _NATIONAL_STEP, _NATIONAL_DRIFT = Spread(0.2, 1.0), Spread(0.04, 0.7), Spread(0.02, 0.7)
_GAMMA, _GAMMA_STEP = Spread(0.03, 1.0), Spread(0.015, 0.25)
_SIZE_STEP = Spread(0.01, 0.5)
_COVARIATE = Spread(0.05, 1.0)
_STEP, _DRIFT, _PASSING = Spread(0.03, 0.6), Spread(0.01, 0.6), Spread(0.015, 0.5)
_LASTING, _LASTING_WITHOUT_CENSUS = Spread(0.03, 1.0), Spread(0.5, 0.7)
_SURVEY_ERROR, _SURVEY_GAMMA = Spread(0.03), Spread(0.02)
_FIRST = np.array([1.0, 0.0])[:, None]


def model_of(series: Series, *, learn_dispersion: bool) -> Model:
    offset = np.broadcast_to(_start(series), series.sizes.shape)[:, None] * _FIRST
    counts = np.stack([series.counts, np.maximum(series.sizes - series.counts, 0.0)], axis=1)
    return Model(
        Sample(counts, np.ones_like(counts)),
        offset,
        _shared(series),
        _local(series),
        dispersion_prior(learnt=learn_dispersion),
    )


def _relative_variances(series: Series) -> Floats:
    """(1, 1, area): how far each area moves for its size."""
    return sizes.relative_variances(expit(_start(series)), series.populations.mean(axis=0))[None, None]


def covariate_scales(series: Series) -> Floats:
    """Each covariate's standard deviation between areas, or 0 if it has none."""
    return series.covariates.std(axis=-1).mean(axis=-1) * (np.ptp(series.covariates, axis=-1).max(axis=-1) > 0)


def _start(series: Series) -> Floats:
    if series.census is not None:
        return series.census
    return np.full(series.sizes.shape[-1], logit((series.counts.sum() + 0.5) / (series.sizes.sum() + 1)))


def _steps(series: Series) -> Floats:
    """(period, step): a walk that starts from zero."""
    return (series.times[:, None] >= series.times[1:]).astype(float)


def _shared(series: Series) -> list[Shared]:
    def term(name: str, feature: Floats, paths: Floats, spread: Spread, survey_only: bool = False) -> Shared:
        return Shared(name, feature, paths[:, None, None] * _FIRST[:, :, None], spread, survey_only)

    one, steps, lasting = np.ones((1, 1, 1, 1)), _steps(series), series.on_survey_terms()[:, None]
    terms = [term("level", one, lasting, _LEVEL)]
    if steps.size:
        terms.append(term("national_step", one, steps, _NATIONAL_STEP))
        terms.append(term("national_drift", one, series.times[:, None], _NATIONAL_DRIFT))
        terms.append(term("size_step", sizes.standard_logs(series.populations[0])[None, None, None], steps, _SIZE_STEP))
    if series.census is not None:
        pattern = (series.census - series.census.mean())[None, None, None]
        terms.append(term("gamma", pattern, lasting, _GAMMA))
        terms.append(term("survey_gamma", pattern, np.ones_like(lasting), _SURVEY_GAMMA, survey_only=True))
        terms += [term("gamma_step", pattern, steps, _GAMMA_STEP)] if steps.size else []
    for number, (values, scale) in enumerate(zip(series.covariates, covariate_scales(series), strict=True)):
        standard = ratio(values - values.mean(axis=-1, keepdims=True), scale)[:, None, None]
        terms.append(term(f"covariate {number}", standard, lasting, _COVARIATE))
        # The census already holds what the covariate said then, so its change may tell more than its level.
        terms.append(term(f"covariate_change {number}", standard - standard[0], np.ones_like(lasting), _COVARIATE))
    return terms


def _local(series: Series) -> list[Local]:
    relative, steps, lasting = _relative_variances(series), _steps(series), series.on_survey_terms()[:, None]
    first = _LASTING_WITHOUT_CENSUS if series.census is None else _LASTING
    terms = [Local("intercept", relative, first, lasting, heavy_tailed=True)]
    if steps.size:
        terms.append(Local("step", relative, _STEP, steps, heavy_tailed=True))
        terms.append(Local("slope", relative, _DRIFT, series.times[:, None], heavy_tailed=True))
        terms.append(Local("period", relative * _FIRST * lasting[:, None], _PASSING))
    if series.uncounted is not None and series.uncounted.any():
        spread = Spread(float(np.std(_start(series)[~series.uncounted])) if not series.uncounted.all() else 0.5)
        terms.append(Local("uncounted", series.uncounted[None, None].astype(float), spread, np.ones_like(lasting)))
    return [*terms, Local("survey", np.ones((1, 1, 1)), _SURVEY_ERROR, np.ones_like(lasting), survey_only=True)]
