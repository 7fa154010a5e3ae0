"""Tests whether the census's coverage differs between the areas of an estimation area, the group that shares ratios.

There is a test for each area, and the comparison of models in Table 2 of Baffour and others (2018).

An adjustment ratio is the `estimated` people, by dual-system estimation, over the people that the census `counted` in
the same clusters. The synthetic ratio is the estimation area's. A unit is one stratum of one area.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc, stdtr

from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, ratio
from intercensal.kernels.coverage.estimators import fixed_effect_ratios, synthetic_ratios
from intercensal.kernels.coverage.sample import FEW_DEGREES, CoverageSurvey

# The chance of any false alarm in a study where no area differs.
FALSE_ALARM_RATE = 0.05


@dataclass(frozen=True)
class LocalEffects:
    """Each area's adjustment ratio less that of the rest of its estimation area, with standard errors and p-values.

    They are NaN for an area that cannot be compared.
    """

    effects: Floats
    errors: Floats
    p_values: Floats
    # `failed` marks the areas with a significantly higher ratio. `uneven` marks every area of an estimation area in
    # which some area differs significantly.
    failed: Flags
    uneven: Flags

    @property
    def unexplained_variance(self) -> float:
        """The variance of the undetected area effects, by DerSimonian and Laird's (1986) method of moments."""
        kept = np.isfinite(self.effects) & ~self.uneven
        if not kept.any():
            return 0.0
        weights = self.errors[kept] ** -2
        # A variance that cannot be told from zero counts as its standard error.
        excess = max((weights * self.effects[kept] ** 2).sum() - kept.sum(), np.sqrt(2 * kept.sum()))
        return float(excess / weights.sum())


def cluster_residuals(survey: CoverageSurvey) -> Floats:
    """Return the dual-system estimates less their synthetic prediction, as (category, cluster)."""
    return survey.estimated - survey.frame.at_clusters(synthetic_ratios(survey.frame, *survey.sums)) * survey.counted


def area_effects(survey: CoverageSurvey) -> LocalEffects:
    """Test each area against the rest of its estimation area, by t tests with Bonferroni's correction.

    The observations are whole clusters. Their people are missed together, so a test on rows would raise false alarms.
    """
    frame = survey.frame
    residuals, sizes = cluster_residuals(survey).sum(axis=0), survey.counted.sum(axis=0)
    # By unit, as (stratum, area): the people beyond the synthetic prediction, and the people counted.
    excess, counted = (frame.by_unit(values[None])[:, 0] for values in (residuals, sizes))
    rates = ratio(excess, counted)
    scatter = ratio((residuals - rates.ravel()[frame.cluster_units] * sizes) ** 2, sizes)
    squares = frame.by_unit(scatter[None])[:, 0].sum(axis=1, keepdims=True)
    degrees_of_freedom = np.maximum(frame.by_unit((sizes > 0)[None] * 1.0)[:, 0] - 1, 0).sum(axis=1, keepdims=True)
    others_excess, others = (
        frame.by_estimation_area(part).take(frame.estimation_areas, -1) - part for part in (excess, counted)
    )
    # Each unit's excess rate less that of the rest of its estimation area, whose variance goes as 1 over the weight.
    weights, gaps = ratio(counted * others, counted + others), rates - ratio(others_excess, others)
    if degrees_of_freedom.sum() < FEW_DEGREES:
        # With mostly lone clusters, the scatter between all the other areas stands in, as in the test for one outlier.
        total_excess, total_counted, sampled_areas = (
            frame.by_estimation_area(part) for part in (excess, counted, np.sign(counted))
        )
        between = (excess * rates).sum(axis=1) - ratio(total_excess**2, total_counted).sum(axis=1)
        squares = squares + np.maximum(between[:, None] - weights * gaps**2, 0.0)
        between_freedom = np.maximum(sampled_areas - 1, 0).sum(axis=1, keepdims=True)
        degrees_of_freedom = degrees_of_freedom + between_freedom - (weights > 1e-9)
    # Each stratum's variance is shrunk toward the pooled one, which matters where it has few clusters.
    pooled = ratio(squares.sum(axis=0), degrees_of_freedom.sum(axis=0))
    variances = ratio(squares + FEW_DEGREES * pooled, degrees_of_freedom + FEW_DEGREES)
    precision = ratio(weights, variances * (variances > 1e-20) * (degrees_of_freedom.sum(axis=0) > 0))
    effects = ratio((precision * gaps).sum(axis=0), precision.sum(axis=0), np.nan)
    errors = np.sqrt(ratio(1.0, precision.sum(axis=0), np.nan))
    p_values = 2 * stdtr(np.maximum(degrees_of_freedom.sum(axis=0), 1), -np.abs(effects / errors))
    is_significant = p_values < FALSE_ALARM_RATE / max(np.isfinite(effects).sum(), 1)
    uneven = (frame.by_estimation_area(is_significant * 1.0) > 0)[frame.estimation_areas]
    return LocalEffects(effects, errors, p_values, is_significant & (effects > 0), uneven)


def compare_models(survey: CoverageSurvey) -> dict[tuple[str, str, str], Floats]:
    """Compare the synthetic and the local fixed effects models on the rows of clusters, as in the paper's Table 2.

    Each key is (method, categories, statistic), where the categories are "full" or "collapsed" into their groups. Each
    value is (stratum, estimation area).
    """
    frame = survey.frame
    # Rows with no census count have no variance under equation 1, so least squares leaves them out.
    estimated, counted = frame.by_unit(survey.estimated * (survey.counted > 0)), survey.sums[1]

    def total(values: Floats) -> Floats:
        return frame.by_estimation_area(values.sum(axis=1))

    rows = total(frame.by_unit((survey.counted > 0).astype(float)))
    squares = total(frame.by_unit(ratio(survey.estimated**2, survey.counted)))
    group_estimated, group_counted = frame.by_group(estimated), frame.by_group(counted)
    # For each model, its explained sum of squares and its number of parameters.
    fits = {}
    for name, sums in {"full": (estimated, counted), "collapsed": (group_estimated, group_counted)}.items():
        over, under = map(frame.by_estimation_area, sums)
        fits["synthetic", name] = ratio(over**2, under).sum(axis=1), (under > 0).sum(axis=1)
    local, settled = fixed_effect_ratios(group_estimated, group_counted, frame.estimation_areas, 1e-13)
    if not settled:
        raise NotEstimableError("its area effects did not settle")
    local = np.nan_to_num(local)
    area_parameters = np.maximum(total((group_counted.sum(axis=1, keepdims=True) > 0).astype(float)) - 1, 0)
    fits["local_fixed", "collapsed"] = (
        total(local * group_estimated),
        fits["synthetic", "collapsed"][1] + area_parameters,
    )

    results, residual_squares = {}, {}
    for (method, name), (explained, parameters) in fits.items():
        residual_squares[method] = np.where(
            (rows > parameters) & (squares - explained > 1e-9 * squares), squares - explained, np.nan
        )
        results[method, name, "bic"] = rows * np.log(residual_squares[method] / rows) + parameters * np.log(rows)
        results[method, name, "adjusted_r2"] = 1 - residual_squares[method] / (rows - parameters) / (squares / rows)
    residual_freedom = rows - fits["local_fixed", "collapsed"][1]
    gain = np.maximum(residual_squares["synthetic"] - residual_squares["local_fixed"], 0.0)
    f_statistic = ratio(gain, area_parameters, np.nan) / (residual_squares["local_fixed"] / residual_freedom)
    return results | {
        ("local_fixed", "collapsed", "f_statistic"): f_statistic,
        ("local_fixed", "collapsed", "p_value"): fdtrc(area_parameters, residual_freedom, f_statistic),
    }
