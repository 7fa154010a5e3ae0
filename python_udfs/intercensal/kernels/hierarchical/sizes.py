"""Small cells move further from their census than large ones (Rozenfeld and others 2008).

A variance goes as size to the power -k: k is 0 if an area moves as one, and 1 if its people move independently.
It is held and not learnt, because near 1 it could not be told from the survey's dispersion.
"""

import numpy as np

from intercensal.kernels.arrays import Floats, ratio

_POWER = 0.25
# The priors' standard deviations hold for a cell of this size.
_REFERENCE = 1000
# Below this many people, whole households matter more than the power does.
_SMALLEST = 10
# Census tables show powers of up to a half. Intervals allow for that in cells smaller than the survey has seen.
_LARGEST_POWER = 0.5
# What the survey cannot see, such as a year's gap or a change of definition, as a part of the variance that it can.
_UNSEEN = 0.15


def relative_variances(shares: Floats, people: Floats) -> Floats:
    return ((people * shares * (1 - shares) + _SMALLEST) / _REFERENCE) ** -_POWER


def unseen_variances(variances: Floats, relative: Floats, seen: Floats) -> Floats:
    """What intervals add to the cells' `variances`. `seen` is how much each cell's sample said about its own change."""
    logs = np.log(relative)
    usual = ratio((seen * logs).sum(axis=-1, keepdims=True), seen.sum(axis=-1, keepdims=True), logs.mean())
    steeper = np.exp(np.maximum(logs - usual, 0.0) * (_LARGEST_POWER / _POWER - 1))
    return variances * (steeper - 1 + _UNSEEN)
