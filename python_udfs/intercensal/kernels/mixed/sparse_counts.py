"""Keeps a fit from the false maximum that Laplace's approximation has where counts are sparse.

With a handful of successes among many small samples, the approximation overstates the likelihood of
large variances, by more the larger they are. Quadrature shows by how much.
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
    """The maximum of the approximation, unless a fit with a ceiling on its variances is truly more likely."""
    _, first, highest = covariance.limits()
    # How much each parameter adds to the largest variance of a cell. Zero for a correlation.
    reach = covariance.derivatives(first).max(axis=(1, 2, 3)) * (highest == LARGEST_VARIANCE)
    best = maximise(likelihood, design, covariance, start, highest)
    ceiling = float((best.parameters * reach).max())
    if ceiling <= _SAFE_VARIANCE:
        return best
    score = _corrected(likelihood, best)
    while ceiling > _SAFE_VARIANCE / 4:
        ceiling /= 3
        lowered = np.where(reach > 0, ceiling / np.maximum(reach, 1e-9), highest)
        try:
            fit = maximise(likelihood, design, covariance, start, np.minimum(lowered, highest))
        except NotEstimableError:
            continue
        if not (corrected := _corrected(likelihood, fit)) > score:
            break
        best, score, ceiling = fit, corrected, float((fit.parameters * reach).max())
    return best


def _corrected(likelihood: CountLikelihood, fit: MixedFit) -> float:
    """The log-likelihood, with what the approximation leaves out of each cell integrated over that cell's effect."""
    curvature = likelihood.derivatives(fit.linear)[1]
    blocks = blocks_for(fit.covariance, fit.parameters)(curvature)
    cells = likelihood.one_at_a_time(fit.linear, *blocks.moments(curvature.chances))
    chances, spread = scipy.special.expit(cells.logits), np.sqrt(np.maximum(cells.variances, 0.0))
    level = np.logaddexp(0.0, cells.logits)
    left_out = np.full_like(level, -np.inf)
    for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
        move = node * spread
        quadratic = level + chances * move * (1 + (1 - chances) * move / 2)
        remainder = cells.sizes * (quadratic - np.logaddexp(0.0, cells.logits + move))
        left_out = np.logaddexp(left_out, remainder + np.log(weight))
    return fit.log_likelihood + float((cells.weights * left_out).sum())
