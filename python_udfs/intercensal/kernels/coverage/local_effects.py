"""Whether coverage differs between the areas of an estimation area: Table 2's comparison, and a test for each area."""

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
    """Each area's adjustment ratio less that of the rest of its estimation area; NaN where it cannot be compared."""

    effects: Floats
    errors: Floats
    p_values: Floats
    # Areas that the census missed more of, and all areas of an estimation area with any clear difference.
    failed: Flags
    uneven: Flags

    @property
    def unexplained_variance(self) -> float:
        """How much areas differ where no test could show it, by the moments of DerSimonian and Laird."""
        kept = np.isfinite(self.effects) & ~self.uneven
        if not kept.any():
            return 0.0
        weights = self.errors[kept] ** -2
        # A variance that cannot be told from zero counts as its standard error.
        excess = max((weights * self.effects[kept] ** 2).sum() - kept.sum(), np.sqrt(2 * kept.sum()))
        return float(excess / weights.sum())


def cluster_residuals(survey: CoverageSurvey) -> Floats:
    """(category, cluster) estimates less their synthetic prediction."""
    return survey.estimated - survey.frame.at_clusters(synthetic_ratios(survey.frame, *survey.sums)) * survey.counted


def area_effects(survey: CoverageSurvey) -> LocalEffects:
    """Clusters are the units of this test. Their people are missed together, so a test on rows would cry wolf."""
    frame = survey.frame
    residuals, sizes = cluster_residuals(survey).sum(axis=0), survey.counted.sum(axis=0)
    excess, counted = (frame.by_unit(values[None])[:, 0] for values in (residuals, sizes))
    rates = ratio(excess, counted)
    scatter = ratio((residuals - rates.ravel()[frame.cluster_units] * sizes) ** 2, sizes)
    squares = frame.by_unit(scatter[None])[:, 0].sum(axis=1, keepdims=True)
    freedom = np.maximum(frame.by_unit((sizes > 0)[None] * 1.0)[:, 0] - 1, 0).sum(axis=1, keepdims=True)
    others_excess, others = (
        frame.by_estimation_area(part).take(frame.estimation_areas, -1) - part for part in (excess, counted)
    )
    weights, gaps = ratio(counted * others, counted + others), rates - ratio(others_excess, others)
    if freedom.sum() < FEW_DEGREES:
        # With lone clusters, the scatter of all the other areas stands in: the test for one outlier.
        sums = [frame.by_estimation_area(part) for part in (excess, counted, np.sign(counted))]
        between = (excess * rates).sum(axis=1) - ratio(sums[0] ** 2, sums[1]).sum(axis=1)
        squares = squares + np.maximum(between[:, None] - weights * gaps**2, 0.0)
        freedom = freedom + np.maximum(sums[2] - 1, 0).sum(axis=1, keepdims=True) - (weights > 1e-9)
    # A stratum with few clusters leans on the others' variance.
    variances = ratio(squares + FEW_DEGREES * ratio(squares.sum(axis=0), freedom.sum(axis=0)), freedom + FEW_DEGREES)
    precision = ratio(weights, variances * (variances > 1e-20) * (freedom.sum(axis=0) > 0))
    effects = ratio((precision * gaps).sum(axis=0), precision.sum(axis=0), np.nan)
    errors = np.sqrt(ratio(1.0, precision.sum(axis=0), np.nan))
    p_values = 2 * stdtr(np.maximum(freedom.sum(axis=0), 1), -np.abs(effects / errors))
    clear = p_values < FALSE_ALARM_RATE / max(np.isfinite(effects).sum(), 1)
    uneven = (frame.by_estimation_area(clear * 1.0) > 0)[frame.estimation_areas]
    return LocalEffects(effects, errors, p_values, clear & (effects > 0), uneven)


def compare_models(survey: CoverageSurvey) -> dict[tuple[str, str, str], Floats]:
    """Table 2 on cluster rows: (method, categories, statistic) -> (stratum, estimation area)."""
    frame = survey.frame
    # Rows with no census count have no variance under equation 1, so least squares leaves them out.
    estimated, counted = frame.by_unit(survey.estimated * (survey.counted > 0)), survey.sums[1]

    def total(values: Floats) -> Floats:
        return frame.by_estimation_area(values.sum(axis=1))

    rows = total(frame.by_unit((survey.counted > 0).astype(float)))
    squares = total(frame.by_unit(ratio(survey.estimated**2, survey.counted)))
    top, bottom = frame.by_group(estimated), frame.by_group(counted)
    fits = {}
    for name, sums in {"full": (estimated, counted), "collapsed": (top, bottom)}.items():
        over, under = map(frame.by_estimation_area, sums)
        fits["synthetic", name] = ratio(over**2, under).sum(axis=1), (under > 0).sum(axis=1)
    local, settled = fixed_effect_ratios(top, bottom, frame.estimation_areas, 1e-13)
    if not settled:
        raise NotEstimableError("its area effects did not settle")
    local = np.nan_to_num(local)
    extra = np.maximum(total((bottom.sum(axis=1, keepdims=True) > 0).astype(float)) - 1, 0)
    fits["local_fixed", "collapsed"] = total(local * top), fits["synthetic", "collapsed"][1] + extra

    results, left = {}, {}
    for (method, name), (explained, parameters) in fits.items():
        left[method] = np.where(
            (rows > parameters) & (squares - explained > 1e-9 * squares), squares - explained, np.nan
        )
        results[method, name, "bic"] = rows * np.log(left[method] / rows) + parameters * np.log(rows)
        results[method, name, "adjusted_r2"] = 1 - left[method] / (rows - parameters) / (squares / rows)
    spare = rows - fits["local_fixed", "collapsed"][1]
    f_statistic = ratio(np.maximum(left["synthetic"] - left["local_fixed"], 0.0), extra, np.nan) / (
        left["local_fixed"] / spare
    )
    return results | {
        ("local_fixed", "collapsed", "f_statistic"): f_statistic,
        ("local_fixed", "collapsed", "p_value"): fdtrc(extra, spare, f_statistic),
    }
