"""Heavy tails for area effects, so that a jump in one area is followed there and blurs no other area.

An effect is a scale mixture of six normals, which stands in for Student's t. The solver treats it as a normal whose
variance is multiplied by a scale. That scale comes from a step of expectation propagation that matches the mean (Minka
2001, "Expectation propagation for approximate Bayesian inference"). See "Heavy tails" in docs/methods/hierarchical.md.
"""

import numpy as np

from intercensal.kernels.arrays import Floats
from intercensal.kernels.hierarchical.priors import SHARED_PRIORS

_DEGREES_OF_FREEDOM = SHARED_PRIORS["tail_freedom"].median
# The components' relative variances. `_SCALES` has them rescaled so that the mixture's variance is 1.
_GRID = 4.0 ** np.arange(-0.5, 5)
# A t is a normal whose variance has an inverse gamma density. These weights are that density, on the log scale.
_MIXTURE_WEIGHTS = _GRID ** (-_DEGREES_OF_FREEDOM / 2) * np.exp(-_DEGREES_OF_FREEDOM / 2 / _GRID)
_MIXTURE_WEIGHTS /= _MIXTURE_WEIGHTS.sum()
_SCALES = _GRID / (_MIXTURE_WEIGHTS @ _GRID)
# Each effect needs thirty numbers, so effects are taken in chunks that stay in the processor's cache.
_CHUNK = 1 << 12


def matched_scales(variances: Floats, scales: Floats, scores: Floats, precisions: Floats) -> tuple[Floats, Floats]:
    """Return new scales, under which normal effects have the mixture's posterior means, and each log variance's score.

    `variances` are the effects' variances before scaling. `scores` is Z' P z and `precisions` is the diagonal of Z' P
    Z, both under the present `scales`. Z is the effects' design, z the working response and P its precision.
    """
    # Dividing by this takes an effect's own prior out of both, which gives the cavity distribution.
    shrinkage = np.maximum(1 - variances * scales * precisions, 1e-9)
    signal, evidence = variances * precisions / shrinkage, variances * (scores / shrinkage) ** 2
    results = np.stack([signal, evidence]).reshape(2, -1)
    for start in range(0, signal.size, _CHUNK):
        results[:, start : start + _CHUNK] = _over_mixture(*results[:, start : start + _CHUNK])
    return results[0].reshape(signal.shape), results[1].reshape(signal.shape)


def _over_mixture(signal: Floats, evidence: Floats) -> tuple[Floats, Floats]:
    """Sum over the six components, and return each effect's scale and the score of its log variance.

    `signal` is the effect's variance times its information, and `evidence` is its variance times its squared score.
    """
    # These are (component, effect). `probabilities` are the components' posterior probabilities.
    marginal = 1 + _SCALES[:, None] * signal
    shrunk = _SCALES[:, None] / marginal
    logs = shrunk * evidence / 2
    probabilities = np.exp(logs - logs[-1]) / np.sqrt(marginal) * _MIXTURE_WEIGHTS[:, None]
    probabilities /= probabilities.sum(axis=0)
    gradient = (probabilities * shrunk * (evidence / marginal - signal)).sum(axis=0) / 2
    return (probabilities * shrunk).sum(axis=0) / (probabilities / marginal).sum(axis=0), gradient
