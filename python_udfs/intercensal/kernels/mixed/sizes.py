"""Small areas move further from their census than large ones. How much further is learnt from the survey.

A fit has one variance for all areas, and the large ones decide it. Replicates let it go as size^-exponent:
0 if an area moves as one, and 1 if its people move independently.
"""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betaln, softmax

from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.mixed.covariances import LARGEST_VARIANCE

_EXPONENTS = np.linspace(0.05, 0.95, 10)
# Falls to zero at independence, which people who live together never have. Its mean is a third.
_PRIOR = 1 - _EXPONENTS
# Beyond this many areas the exponent is known well enough, and more would only cost time.
_MOST_AREAS = 5000


def scales_by_size(counts: Floats, sampled: Floats, shares: Floats, people: Floats) -> Floats:
    """The factor on each area's effects. All are (area,), and shares come from the fit's fixed part."""
    shares = np.clip(shares, 1e-9, 1 - 1e-9)
    spread = shares * (1 - shares)
    logs = np.log1p(people * spread)
    used = np.flatnonzero(sampled > 0)
    used = used[np.argsort(logs[used], kind="stable")][:: 1 + len(used) // _MOST_AREAS]
    hits, misses, share = counts[used], np.maximum(sampled - counts, 0.0)[used], shares[used]

    def best(factors: Floats) -> tuple[float, float]:
        """The variance and its log likelihood. A beta-binomial stands in for the normal effect on the logit."""

        def loss(log_variance: float) -> float:
            variances = np.exp(log_variance) * factors
            a, b = 1 / (variances * (1 - share)), 1 / (variances * share)
            return float((betaln(a, b) - betaln(a + hits, b + misses)).sum())

        found = minimize_scalar(loss, bounds=(-12.0, np.log(LARGEST_VARIANCE)), options={"xatol": 0.01})
        return float(np.exp(found.x)), -float(found.fun)

    # The fit's one variance holds at a typical size, in which areas count by what they say about it.
    information = sampled * spread
    say = (information / (1 + best(np.ones(len(used)))[0] * information)) ** 2
    smallness = ratio(say @ logs, say.sum(), logs.mean()) - logs
    evidence = [best(np.exp(exponent * smallness[used]))[1] for exponent in _EXPONENTS]
    return np.exp(softmax(evidence + np.log(_PRIOR)) @ _EXPONENTS * smallness / 2)
