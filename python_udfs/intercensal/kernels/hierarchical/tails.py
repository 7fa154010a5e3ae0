"""Heavy tails for local effects, so that a jump in one area is followed there and blurs no other.

An effect is Student's t, written as a normal whose variance takes one of a few multiples. Given what the rest of the
model says about an effect, the sum over those multiples is exact: one step of expectation propagation (Minka 2001).
"""

import numpy as np

from intercensal.kernels.arrays import Floats

_FREEDOM = 5
_GRID = 4.0 ** np.arange(-0.5, 5)
# The inverse gamma density that makes a t, on the log scale.
_CHANCES = _GRID ** (-_FREEDOM / 2) * np.exp(-_FREEDOM / 2 / _GRID)
_CHANCES /= _CHANCES.sum()
_MULTIPLES = _GRID / (_CHANCES @ _GRID)


def reweigh(variances: Floats, multiples: Floats, scores: Floats, precisions: Floats) -> tuple[Floats, Floats]:
    """The multiples under which normal effects have the t's posterior means, and the gradient by each log variance.

    scores and precisions are Z' V z and the diagonal of Z' V Z, under the present `multiples`.
    """
    left = np.maximum(1 - variances * multiples * precisions, 1e-9)
    signal, evidence = variances * precisions / left, variances * (scores / left) ** 2
    widths = 1 + np.multiply.outer(_MULTIPLES, signal)
    shrunk = _MULTIPLES[:, None, None, None] / widths
    logs = shrunk * evidence / 2
    chances = np.exp(logs - logs[-1]) / np.sqrt(widths) * _CHANCES[:, None, None, None]
    chances /= chances.sum(axis=0)
    gradient = (chances * shrunk * (evidence / widths - signal)).sum(axis=0) / 2
    return (chances * shrunk).sum(axis=0) / (chances / widths).sum(axis=0), gradient
