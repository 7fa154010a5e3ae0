"""Allows for the waves of a rotating panel, which share respondents and so have correlated sampling errors.

The correlation at a lag of h waves is taken to be the overlap to the power h. The overlap is estimated from the
variogram, the squared differences between an area's waves. Sampling noise in them shrinks as the sample grows, and true
change does not. See "Overlapping waves" in docs/methods/series.md.
"""

from dataclasses import replace

import numpy as np
import scipy

from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.hierarchical.likelihood import MultinomialSample
from intercensal.kernels.hierarchical.model import Model
from intercensal.kernels.hierarchical.priors import Prior

_LONGEST_LAG, _FEWEST_WAVES = 4, 3
_OVERLAPS = np.linspace(0, 0.7, 15)
# A cell is used if it expects at least this many respondents, and as many in the other categories.
_FEWEST_EXPECTED = 3.0
# A squared difference counts as at most this many times its expectation.
_WILDEST = 25.0
# A usual variance of one period's true change, on the log scale. It only weights the differences.
_USUAL_STEP = 0.04**2
# Each wave is in several pairs, and categories repeat each other, so a sum of squares overstates the evidence by this.
_REPEATS = 6.0
# An overlap is believed only if it lowers the corrected sum of squares by this.
_CONVINCING = 4.0


def allowing_for_overlap(model: Model, periods: int) -> tuple[Model, float | None]:
    """Return the model with its sample weighted down for the overlap, and that overlap.

    With too few waves or usable cells, or a fixed dispersion, the model is unchanged and the overlap is None.
    """
    sample = model.likelihood
    assert isinstance(sample, MultinomialSample)
    counts, expected = _against_constant_areas(sample, model.offset, periods)
    waves = int((counts.sum(axis=(1, 2, 3)) > 1e-3).sum())
    # A prior whose `log_sd` is 0 fixes the dispersion.
    if waves < _FEWEST_WAVES or not model.dispersion.log_sd:
        return model, None
    variogram = _fit_variogram(counts, expected)
    if variogram is None:
        return model, None
    overlap, dispersion = variogram
    if not overlap:
        return model, 0.0
    # The variance of a mean of all the waves, over what it would be if they were independent.
    lags = np.arange(1, waves)
    inflation = 1 + 2 * (1 - lags / waves) @ overlap**lags
    sample = replace(sample, weights=sample.weights / inflation)
    return replace(model, likelihood=sample, dispersion=Prior(max(dispersion, 1.0) ** 0.5)), overlap


def _against_constant_areas(sample: MultinomialSample, offset: Floats, periods: int) -> tuple[Floats, Floats]:
    """Return the counts (period, stratum, category, area), and those that effects of area and period predict."""
    linear = offset.reshape(periods, -1, *offset.shape[1:])
    # Match the totals over periods and over areas in turn, as raking does.
    for axis in (0, -1) * 4:
        counts, expected = (
            cells.reshape(linear.shape) for cells in sample.observed_and_expected(linear.reshape(offset.shape))
        )
        observed, fitted = (cells.sum(axis=axis, keepdims=True) + 0.5 for cells in (counts, expected))
        linear = linear + np.log(observed / fitted)
    return counts, expected


def _fit_variogram(counts: Floats, expected: Floats) -> tuple[float, float] | None:
    """Return the overlap and the dispersion that best fit the variogram, or None if no pair of cells is usable.

    For each overlap on a grid, the dispersion and the variances of a walk and a drift are fitted by weighted
    non-negative least squares. The overlap with the lowest penalised misfit is chosen.
    """
    sizes = expected.sum(axis=-2, keepdims=True)
    unit_variances = expected / sizes * (1 - expected / sizes)
    usable = np.minimum(expected, sizes - expected) >= _FEWEST_EXPECTED
    residuals, variances = (counts - expected) / sizes, unit_variances / sizes
    # Columns: the noise, its covariance at each lag, a walk, a drift, and last the squared differences.
    products = np.zeros((_LONGEST_LAG + 4,) * 2)
    for lag in range(1, min(_LONGEST_LAG + 1, len(counts))):
        pairs = usable[lag:] & usable[:-lag]
        later, earlier = variances[lag:][pairs], variances[:-lag][pairs]
        change = unit_variances[lag:][pairs] * unit_variances[:-lag][pairs]
        expected_square = later + earlier + _USUAL_STEP * lag * change
        columns = np.zeros((len(products), len(expected_square)))
        columns[0], columns[lag] = later + earlier, 2 * np.sqrt(later * earlier)
        columns[-3:-1] = _USUAL_STEP * change * np.array([[lag], [lag**2]])
        columns[-1] = np.minimum((residuals[lag:] - residuals[:-lag])[pairs] ** 2, _WILDEST * expected_square)
        products += (columns / expected_square) @ (columns / expected_square).T
    if not products.any():
        return None
    # The root of the cross-products gives the same least squares as all the pairs would, in a few rows.
    values, vectors = np.linalg.eigh(products)
    root = (vectors * np.sqrt(np.maximum(values, 0.0))).T
    fits = []
    for overlap in _OVERLAPS:
        noise = root[:, 0] - root[:, 1 : _LONGEST_LAG + 1] @ overlap ** np.arange(1, _LONGEST_LAG + 1)
        fits.append(scipy.optimize.nnls(np.column_stack([noise, root[:, -3:-1]]), root[:, -1]))
    dispersions = np.array([coefficients[0] for coefficients, _ in fits])
    misfits = np.array([residual_norm**2 for _, residual_norm in fits])
    # A dispersion far from 1, and above all one under 1, is itself a sign of the wrong overlap.
    logs = np.log(np.maximum(dispersions, 1e-9))
    log_sds = np.where(logs < 0, 0.15, 0.7)
    penalised = ratio(misfits, misfits[0]) * products[0, 0] / _REPEATS + (logs / log_sds) ** 2
    best = int(np.argmin(penalised + _CONVINCING * (_OVERLAPS > 0)))
    return float(_OVERLAPS[best]), float(dispersions[best])
