"""Keeps a mixed fit from the false maximum that Laplace's approximation has where counts are sparse.

With a handful of successes among many small samples, the approximation overstates the likelihood of large variances,
and more so the larger they are. Gauss-Hermite quadrature shows by how much.
"""

import numpy as np
import scipy

from intercensal.kernels.arrays import Floats, NotEstimableError
from intercensal.kernels.design import Design
from intercensal.kernels.likelihoods import CountLikelihood
from intercensal.kernels.mixed.covariances import LARGEST_VARIANCE, Covariance
from intercensal.kernels.mixed.independent import blocks_for
from intercensal.kernels.mixed.laplace import MixedFit, maximise

# Up to this variance on the log scale the approximation is sound, however sparse the counts.
_SAFE_VARIANCE = 0.25
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


def fit_mixed(likelihood: CountLikelihood, design: Design, covariance: Covariance, start: Floats) -> MixedFit:
    """Fit a mixed model by maximum likelihood, with coefficients that begin at `start`.

    If Laplace's maximum has a large variance, the fit is repeated under lower and lower ceilings on the variances, for
    as long as the corrected likelihood rises.
    """
    _, first, highest = covariance.limits()
    # How much each parameter adds to the largest variance of a cell. Zero for a correlation.
    variance_per_unit = covariance.derivatives(first).max(axis=(1, 2, 3)) * (highest == LARGEST_VARIANCE)
    best = maximise(likelihood, design, covariance, start, highest)
    ceiling = float((best.parameters * variance_per_unit).max())
    if ceiling <= _SAFE_VARIANCE:
        return best
    best_likelihood = _corrected(likelihood, best)
    while ceiling > _SAFE_VARIANCE / 4:
        ceiling /= 3
        lowered = np.where(variance_per_unit > 0, ceiling / np.maximum(variance_per_unit, 1e-9), highest)
        try:
            fit = maximise(likelihood, design, covariance, start, np.minimum(lowered, highest))
        except NotEstimableError:
            continue
        corrected = _corrected(likelihood, fit)
        if not corrected > best_likelihood:
            break
        best, best_likelihood, ceiling = fit, corrected, float((fit.parameters * variance_per_unit).max())
    return best


def _corrected(likelihood: CountLikelihood, fit: MixedFit) -> float:
    """Return the fit's log-likelihood, corrected by quadrature for what Laplace's approximation omits in each cell."""
    curvature = likelihood.derivatives(fit.linear)[1]
    blocks = blocks_for(fit.covariance, fit.parameters)(curvature)
    cells = likelihood.as_binomials(fit.linear, *blocks.moments(curvature.probabilities))
    probabilities, sds = scipy.special.expit(cells.logits), np.sqrt(np.maximum(cells.variances, 0.0))
    level = np.logaddexp(0.0, cells.logits)
    correction = np.full_like(level, -np.inf)
    for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
        move = node * sds
        # `level` is log(1 + exp(logit)). Laplace's approximation replaces it by this second-order Taylor series.
        quadratic = level + probabilities * move * (1 + (1 - probabilities) * move / 2)
        remainder = cells.sizes * (quadratic - np.logaddexp(0.0, cells.logits + move))
        correction = np.logaddexp(correction, remainder + np.log(weight))
    return fit.log_likelihood + float((cells.weights * correction).sum())
