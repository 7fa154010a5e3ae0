"""Heavy tails for area effects, so that a jump in one area is followed there and blurs no other.

An effect is a mixture of six normals, which stands in for Student's t. Given what the rest of the model says about an
effect, the sum over the six is exact: one step of expectation propagation (Minka 2001).
"""

import numpy as np

from intercensal.kernels.arrays import Floats
from intercensal.kernels.hierarchical.priors import ALL

_FREEDOM = ALL["tail_freedom"].median
_GRID = 4.0 ** np.arange(-0.5, 5)
# The inverse gamma density that makes a t, on the log scale.
_CHANCES = _GRID ** (-_FREEDOM / 2) * np.exp(-_FREEDOM / 2 / _GRID)
_CHANCES /= _CHANCES.sum()
_SCALES = _GRID / (_CHANCES @ _GRID)
# Each effect takes thirty numbers, so they go in chunks that stay in the processor's cache.
_CHUNK = 1 << 12


def matched_scales(variances: Floats, scales: Floats, scores: Floats, precisions: Floats) -> tuple[Floats, Floats]:
    """The scales under which normal effects have the mixture's posterior means, and the gradient by each log variance.

    scores and precisions are Z' P z and the diagonal of Z' P Z, under the present `scales`.
    """
    # Dividing by this takes an effect's own prior out of both, which gives the cavity distribution.
    shrinkage = np.maximum(1 - variances * scales * precisions, 1e-9)
    signal, evidence = variances * precisions / shrinkage, variances * (scores / shrinkage) ** 2
    found = np.stack([signal, evidence]).reshape(2, -1)
    for start in range(0, signal.size, _CHUNK):
        found[:, start : start + _CHUNK] = _over_mixture(*found[:, start : start + _CHUNK])
    return found[0].reshape(signal.shape), found[1].reshape(signal.shape)


def _over_mixture(signal: Floats, evidence: Floats) -> tuple[Floats, Floats]:
    marginal = 1 + _SCALES[:, None] * signal
    shrunk = _SCALES[:, None] / marginal
    logs = shrunk * evidence / 2
    chances = np.exp(logs - logs[-1]) / np.sqrt(marginal) * _CHANCES[:, None]
    chances /= chances.sum(axis=0)
    gradient = (chances * shrunk * (evidence / marginal - signal)).sum(axis=0) / 2
    return (chances * shrunk).sum(axis=0) / (chances / marginal).sum(axis=0), gradient
