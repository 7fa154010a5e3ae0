"""The papers' statistics of a trend's survey. Arrays are (period, area)."""

import numpy as np

from intercensal.kernels import mixed
from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.likelihoods import Binomial
from intercensal.kernels.mixed.blocks import Blocks
from intercensal.kernels.mixed.covariances import square_roots
from intercensal.kernels.trend.series import Series


def correlations_between_periods(series: Series) -> Floats:
    """Yar's Table 1: correlations of the direct shares, over the areas sampled in both periods."""
    sampled = (series.sizes > 0) * 1.0
    direct = ratio(series.counts, series.sizes)
    pairs = sampled @ sampled.T
    means, squares = ratio(direct @ sampled.T, pairs), ratio(direct**2 @ sampled.T, pairs)
    variances = np.where(pairs > 2, squares - means**2, 0.0)
    scale = np.sqrt(np.where(np.minimum(variances, variances.T) > 1e-14, variances * variances.T, 0.0))
    return ratio(ratio(direct @ direct.T, pairs) - means * means.T, scale, np.nan)


def extra_binomial_variance(series: Series, fit: mixed.MixedFit) -> float:
    """Heady's Table 1: Pearson's statistic over its degrees of freedom, 1 if counts are binomial."""
    residuals, curvature = Binomial(series.counts[None], series.sizes[None]).derivatives(fit.linear)
    covariance = Blocks(curvature, square_roots(fit.covariance.matrices(fit.parameters))).covariance()
    used = (curvature.diagonal * np.einsum("siia->sia", covariance)).sum() + fit.coefficients.size
    return float(ratio(ratio(residuals**2, curvature.diagonal).sum(), (series.sizes > 0).sum() - used, np.nan))
