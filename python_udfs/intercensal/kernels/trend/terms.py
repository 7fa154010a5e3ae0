"""The terms of the hierarchical model of a trend. docs/methods/series.md has the equations.

A trend is fitted as a composition of two categories, yes and no, with the periods as layers. Every term acts on the
first category, so standard deviations are on the logit scale. Those of steps and drifts are per period.

A path gives an effect's weight in each period. A series is anchored if it must meet its censuses, which puts it on the
census's definition. A closing census is a second one, later in the series.

A regression term has features (period, category, feature, area), and a mapping (period, category, feature,
coefficient) that says which coefficients multiply each feature. Each term is true change, or the survey's error
(`survey_only`). Gamma is the slope on the census logit. hierarchical/priors.csv describes each term by name.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from intercensal.kernels.arrays import Flags, Floats, ratio
from intercensal.kernels.hierarchical import AreaEffects, Coefficients, Model, MultinomialSample, PlaceStructure, Prior
from intercensal.kernels.hierarchical.features import (
    beyond,
    covariate_terms,
    relative_variances,
    standardised,
    step_between_censuses,
)
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.hierarchical.priors import TREND_PRIORS, of_dispersion
from intercensal.kernels.hierarchical.survey_errors import NationalGaps
from intercensal.kernels.timeline import left_over, principal_paths
from intercensal.kernels.trend.series import Series, benchmarked

# The principal components that are kept of a walk. A few stand in for the walk of a group or a knot, whose single steps
# no survey can see. An area's walk is cut short only in a long series, so that the cost grows in proportion to the
# periods.
_PLACE_PATHS, _AREA_PATHS = 4, 12
# Selects the first of the two categories.
_FIRST = np.array([1.0, 0.0])[:, None]


@dataclass(frozen=True)
class TrendFeatures:
    """The features that SQL derives for each area, named as the columns of its dbt models.

    - `centred_logit` is the logit of the census share, less its mean over areas.
    - `size` is the standardised log of the first population, and `growth` a robust score of its growth since.
    - `group_contrasts` is how the rest of an area's group differs from the area, keyed by the level of nesting.
    """

    centred_logit: Floats
    size: Floats
    growth: Floats
    group_contrasts: Mapping[str, Floats]


def model_of(
    series: Series, structure: TrendFeatures, places: Places, survey_bias: float, estimates_dispersion: bool
) -> Model:
    """Return the hierarchical model of a trend. The survey's dispersion is either estimated or held at 1."""
    start = np.broadcast_to(_start(series), series.sizes.shape)
    if series.closing is not None:
        start = logit(expit(start) + np.outer(series.timeline.toward_closing, expit(series.closing) - expit(start[0])))
    counts = np.stack([series.counts, np.maximum(series.sizes - series.counts, 0.0)], axis=1)
    sample, area_effects = MultinomialSample(counts, np.ones_like(counts)), _area_effects(series)
    terms = _national(series, structure, survey_bias) + _predictors(series, structure, places)
    if gaps := _national_gaps(series, sample, start):
        # A survey that misses the national share probably also errs in these two slopes, and in single areas.
        always = np.ones((len(start), 1))
        features = {"gamma": structure.centred_logit, "size_step": structure.size}
        terms += gaps.in_patterns(
            _term(name, feature[None, None, None], always) for name, feature in features.items() if feature.any()
        )
        area_effects.append(gaps.in_areas(always))
    return Model(
        sample,
        start[:, None] * _FIRST,
        [term for term in terms if term.mapping.any()],
        area_effects,
        of_dispersion(estimates_dispersion=estimates_dispersion),
        _place_structure(series, places),
    )


def _national_gaps(series: Series, sample: MultinomialSample, start: Floats) -> NationalGaps | None:
    """Return the survey's error in the national logit, or None if it cannot be measured.

    It is measured in the waves that have a benchmark or, in an anchored series, a census.
    """
    is_known = np.isfinite(series.benchmarks) | np.isin(series.times, list(series.anchors))
    known = benchmarked(start, series.populations, series.benchmarks)
    gaps = NationalGaps.of(sample, np.nan_to_num(known)[:, None] * _FIRST, is_known)
    return gaps.on_logit() if gaps and series.census is not None else None


def _start(series: Series) -> Floats:
    """Return each area's logit at the census. With no census, all areas get the logit of the whole survey."""
    if series.census is not None:
        return series.census
    return np.full(series.sizes.shape[-1], logit((series.counts.sum() + 0.5) / (series.sizes.sum() + 1)))


def _lasting(series: Series) -> Floats:
    """Return the path (period, 1) of a lasting difference between the survey and the census.

    In an anchored series that difference is the survey's error, and is the same in every period.
    """
    return np.ones((len(series.times), 1)) if series.anchors else series.on_survey_terms()[:, None]


def _drift(series: Series) -> Floats:
    """Return the path of a straight line that rises by 1 in each period after the latest census."""
    return series.timeline.drift * series.timeline.horizon


def _on_logits(paths: Floats) -> Floats:
    """Turn paths (period, path) into a mapping with a coefficient for each path, which acts on the first category."""
    return paths[:, None, None] * _FIRST[:, :, None]


def _term(name: str, feature: Floats, paths: Floats, prior: Prior | None = None) -> Coefficients:
    """Return a slope on the feature for each path. By default, the name selects the prior.

    A prior's `part` names the source of change. If it is empty, the term is the survey's error.
    """
    prior = prior or TREND_PRIORS[name]
    return Coefficients(name, feature, _on_logits(paths), prior, survey_only=not prior.part)


def _intercept_prior(series: Series) -> Prior:
    return TREND_PRIORS["intercept_without_census" if series.census is None else "intercept"]


def _relative(series: Series) -> Floats:
    """Return the factor by which each area's size scales the variance of its random effects."""
    return relative_variances(expit(_start(series)), series.populations.mean(axis=0))


def _step_priors(series: Series) -> list[Prior]:
    """Return the priors of one step of the national walk and of an area's walk.

    A closing census may raise them, since what moved far between two censuses may also have wandered far on the way.
    """
    priors = [TREND_PRIORS["national_step"], TREND_PRIORS["step"]]
    if series.closing is None:
        return priors
    moves = series.closing - _start(series)
    # 1 for the areas that both censuses have a share for, and 0 for the others.
    counted = np.isfinite(sum(series.anchors.values())) * 1.0
    national = ratio(counted @ moves, counted.sum())
    local = ratio(counted @ ((moves - national) ** 2 / _relative(series)), counted.sum() - 1)
    steps = step_between_censuses(np.array([national**2, local]), series.timeline).tolist()
    return [replace(prior, median=max(prior.median, step)) for prior, step in zip(priors, steps, strict=True)]


def _national(series: Series, structure: TrendFeatures, survey_bias: float) -> list[Coefficients]:
    """Return the terms for the national level, and the slopes on an area's size and on its census logit."""
    constant, steps, lasting = np.ones((1, 1, 1, 1)), series.timeline.steps, _lasting(series)
    anchored = bool(series.anchors)
    # `survey_bias` is the s.d. of the survey's bias in one log share, and a logit is the difference of two.
    bias = TREND_PRIORS["survey_level"].times(2**0.5 * survey_bias)
    drift_per_bias = TREND_PRIORS["survey_drift"].median
    drift = Prior(drift_per_bias * bias.median)
    terms = [
        _term("level", constant, lasting, bias if anchored else None),
        _term("national_step", constant, steps, _step_priors(series)[0]),
        _term("national_drift", constant, _drift(series)),
        _term("size_step", structure.size[None, None, None], steps),
        _term("survey_drift", constant, series.timeline.toward_closing[:, None], drift),
    ]
    if series.census is not None:
        x = structure.centred_logit[None, None, None]
        if not anchored:
            terms.append(_term("gamma", x, lasting))
        terms += [_term("survey_gamma", x, np.ones_like(lasting)), _term("gamma_step", x, steps)]
    return terms


def _predictors(series: Series, structure: TrendFeatures, places: Places) -> list[Coefficients]:
    """Return the slopes on the covariates and their changes, on growth, and on an area's surroundings."""
    timeline, scores = series.timeline, standardised(series.covariates)
    steps, by_level = timeline.steps, timeline.drift if series.anchors else _lasting(series)
    terms = covariate_terms(
        "covariate", scores, _on_logits(by_level), TREND_PRIORS["covariate"], beyond(series.covariates)
    )
    # The census already holds what a covariate said then, so its change may tell more than its level.
    changes, always = timeline.pinned(scores.swapaxes(0, 1)).swapaxes(0, 1), np.ones((timeline.periods, 1))
    terms += covariate_terms("covariate_change", changes, _on_logits(always), TREND_PRIORS["covariate"])
    if structure.growth.any():
        terms.append(_term("growth_step", structure.growth[None, None, None], steps))
    if series.census is not None:
        census_logit = structure.centred_logit
        of_groups = {f"surroundings {level}": structure.group_contrasts[level] for level in places.groups}
        for name, contrast in (of_groups | places.neighbour_contrasts(census_logit)).items():
            # The slope gamma already has the part that follows from the area's own census logit.
            contrast = (
                contrast - contrast.mean() - census_logit * ratio(contrast @ census_logit, census_logit @ census_logit)
            )
            terms.append(_term(name, contrast[None, None, None], steps, TREND_PRIORS["surroundings"]))
    return terms


def _place_structure(series: Series, places: Places) -> PlaceStructure | None:
    """Return the random effects of the levels of nesting and of the spatial field, or None if there are none.

    A group or a knot has a lasting effect, a walk and a drift, in the same proportions as an area's priors.
    """
    lasting = [] if series.anchors else [_intercept_prior(series).median * _lasting(series)]
    drift_sd, step_sd = TREND_PRIORS["slope"].median, TREND_PRIORS["step"].median
    # The paths of the drift and the lasting effect, in units of one step of the walk.
    others = np.hstack([drift_sd * _drift(series), *lasting]) / step_sd
    paths = principal_paths(np.hstack([series.timeline.steps, others]), _PLACE_PATHS)
    terms = places.effects(TREND_PRIORS["nesting"], TREND_PRIORS["spatial"])
    return PlaceStructure(terms, paths, np.ones((1, 1))) if terms and paths.size else None


def _area_effects(series: Series) -> list[AreaEffects]:
    """Return the random effects of single areas, leaving out any that would be zero throughout."""
    timeline, steps, lasting, anchored = series.timeline, series.timeline.steps, _lasting(series), bool(series.anchors)
    relative, step = _relative(series)[None, None], _step_priors(series)[1]
    # The term `short_step` takes the variance that a shortened walk leaves out.
    walk = principal_paths(steps, _AREA_PATHS) if timeline.periods > _AREA_PATHS + 1 else steps
    # The weight of each period's passing effect. A single period has none, since the lasting effect covers it.
    transient: Floats | Flags
    if anchored:
        transient = ~timeline.is_census
    elif timeline.periods > 1:
        transient = lasting[:, 0]
    else:
        transient = np.zeros(1)
    terms = [
        AreaEffects("intercept", relative, _intercept_prior(series), lasting, heavy_tailed=True, survey_only=anchored),
        AreaEffects("step", relative, step, walk, heavy_tailed=True),
        AreaEffects("slope", relative, TREND_PRIORS["slope"], _drift(series), heavy_tailed=True),
        AreaEffects("period", relative * _FIRST * transient[:, None, None], TREND_PRIORS["period"]),
        AreaEffects("short_step", relative * _FIRST * left_over(steps, walk)[:, None, None], step),
    ]
    # An area that the census lacks starts from an uncertain logit, whose error fades toward any closing census.
    uncounted = series.uncounted
    if uncounted is not None and uncounted.any():
        prior = TREND_PRIORS["uncounted"]
        prior = prior if uncounted.all() else replace(prior, median=float(np.std(_start(series)[~uncounted])))
        terms.append(
            AreaEffects("uncounted", uncounted[None, None].astype(float), prior, 1 - timeline.toward_closing[:, None])
        )
    terms.append(
        AreaEffects("survey", np.ones((1, 1, 1)), TREND_PRIORS["survey"], np.ones_like(lasting), survey_only=True)
    )
    return [term for term in terms if term.relative.any() and (term.paths is None or term.paths.any())]
