"""The statistics that the trend papers report of a survey. Arrays are (period, area)."""

import numpy as np

from intercensal.kernels import mixed
from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.likelihoods import Binomial
from intercensal.kernels.mixed.blocks import Blocks
from intercensal.kernels.mixed.covariances import square_roots
from intercensal.kernels.trend.series import Series


def correlations_between_periods(series: Series) -> Floats:
    """Return the correlations (period, period) of the direct shares, over the areas that were sampled in both periods.

    This is Table 1 of Yar, Higgins, Clarke and Heady.
    """
    sampled = (series.sizes > 0) * 1.0
    direct = ratio(series.counts, series.sizes)
    pairs = sampled @ sampled.T
    means, squares = ratio(direct @ sampled.T, pairs), ratio(direct**2 @ sampled.T, pairs)
    variances = np.where(pairs > 2, squares - means**2, 0.0)
    scale = np.sqrt(np.where(np.minimum(variances, variances.T) > 1e-14, variances * variances.T, 0.0))
    return ratio(ratio(direct @ direct.T, pairs) - means * means.T, scale, np.nan)


def extra_binomial_variance(series: Series, fit: mixed.MixedFit) -> float:
    """Return Pearson's statistic over its degrees of freedom, which is about 1 if the counts are binomial.

    This is in Table 1 of Heady, Ruddock and Goldstein (1997).
    """
    residuals, curvature = Binomial(series.counts[None], series.sizes[None]).derivatives(fit.linear)
    covariance = Blocks(curvature, square_roots(fit.covariance.matrices(fit.parameters))).covariance()
    # The trace of the hat matrix of the random effects, plus the number of coefficients.
    effective_parameters = (curvature.diagonal * np.einsum("siia->sia", covariance)).sum() + fit.coefficients.size
    return float(
        ratio(ratio(residuals**2, curvature.diagonal).sum(), (series.sizes > 0).sum() - effective_parameters, np.nan)
    )
