"""The model of Fay and Herriot (1979), by restricted maximum likelihood.

The mean squared error is the second-order one for that likelihood, as in Rao and Molina (2015).
"""

from dataclasses import dataclass

import numpy as np
import scipy

from intercensal.kernels.arrays import Floats, NotEstimableError, ratio
from intercensal.kernels.mean.means import Means

# A predictor adds nothing if the others leave less than this part of it.
_COLLINEAR = 1e-6


@dataclass(frozen=True)
class FayHerriot:
    """`coefficients` are the intercept and then each predictor's, which is NaN if it adds nothing to those before."""

    synthetic: Floats
    estimates: Floats
    mse: Floats
    weights: Floats
    variance: float
    variance_error: float
    coefficients: Floats
    coefficient_errors: Floats


def fit_fay_herriot(direct: Floats, variances: Floats, predictors: Floats) -> FayHerriot:
    """predictors is (predictor, area). An area with no sample has an infinite variance, and gets the regression."""
    sampled = np.isfinite(variances)
    centres, scales = predictors[:, sampled].mean(axis=1), predictors[:, sampled].std(axis=1)
    scales *= scales > 1e-12 * np.abs(centres)
    every = np.vstack([np.ones(len(direct)), ratio(predictors - centres[:, None], scales[:, None])]).T
    lengths = np.abs(np.diag(np.linalg.qr(every[sampled], mode="r")))
    kept = np.flatnonzero(lengths > _COLLINEAR * lengths[0])
    if sampled.sum() <= len(kept):
        raise NotEstimableError("it needs more sampled areas than its regression has coefficients")
    design = every[:, kept]
    x, y, d = design[sampled], direct[sampled], variances[sampled]
    variance = _restricted_variance(x, y - y.mean(), d)
    precisions = 1 / (variance + d)
    covariance = np.linalg.inv(x.T * precisions @ x)
    beta = covariance @ (x.T @ (precisions * y))
    synthetic, weights, of_variance = design @ beta, variance / (variance + variances), 2 / (precisions @ precisions)
    g1, g2 = variance * (1 - weights), (1 - weights) ** 2 * np.einsum("ap,ap->a", design @ covariance, design)
    g3 = (1 - weights) ** 2 * of_variance / (variance + variances)
    # From standardised predictors back to the user's.
    back = np.diag(np.append(1.0, ratio(1.0, scales)))
    back[0, 1:] = -ratio(centres, scales)
    back = np.where(np.isin(np.arange(len(back)), kept)[:, None], back[:, kept], np.nan)
    return FayHerriot(
        synthetic,
        synthetic + weights * np.where(sampled, direct - synthetic, 0.0),
        g1 + g2 + 2 * g3,
        weights,
        variance,
        float(np.sqrt(of_variance)),
        back @ beta,
        np.sqrt(np.einsum("ip,ip->i", back @ covariance, back)),
    )


def _restricted_variance(x: Floats, y: Floats, d: Floats) -> float:
    """The root of the restricted likelihood's score, or zero if that starts below zero."""

    def score(variance: float) -> float:
        precisions = 1 / (variance + d)
        weighted = x.T * precisions
        covariance = np.linalg.inv(weighted @ x)
        residuals = precisions * (y - x @ (covariance @ (weighted @ y)))
        return float(residuals @ residuals - precisions.sum() + np.vdot(covariance, weighted @ weighted.T))

    if score(0.0) <= 0:
        return 0.0
    highest = float(y @ y) / (len(y) - x.shape[1])
    while score(highest) > 0:
        highest *= 4
    return float(scipy.optimize.brentq(score, 0.0, highest, xtol=1e-14 * highest))


@dataclass(frozen=True)
class EachPeriod:
    """A model for each of the `rows` that have a survey. The periods between them are interpolated."""

    means: Means
    rows: list[int]
    fits: list[FayHerriot]

    @classmethod
    def fit(cls, means: Means) -> "EachPeriod":
        direct, variances = means.direct, ratio(1.0, means.precisions, np.inf)
        if means.on_logs:
            # The moments of the log of a log-normal estimate.
            variances = np.where(means.usable, np.log1p(variances), np.inf)
            direct = np.where(means.usable, np.log(direct) + variances / 2, 0.0)
        census = [] if means.filled_census is None else [means.scaled(means.filled_census)]
        rows = np.flatnonzero(means.usable.any(axis=1)).tolist()
        if not rows:
            raise NotEstimableError("no area has a sample")
        fits = [fit_fay_herriot(direct[t], variances[t], np.vstack([*census, means.covariates[:, t]])) for t in rows]
        return cls(means, rows, fits)

    def cells(self, family: str) -> Floats:
        """On logs, half the variance of a log turns a median into a mean."""
        is_blended = family == "fay_herriot"
        values = np.stack([one.estimates if is_blended else one.synthetic for one in self.fits])
        if self.means.on_logs:
            values = np.exp(values + np.stack([one.variance * (1 - one.weights * is_blended) for one in self.fits]) / 2)
        if family == "direct":
            values = np.where(self.means.usable[self.rows], self.means.direct[self.rows], values)
        times = np.arange(len(self.means.direct))
        return np.stack([np.interp(times, self.rows, unit) for unit in np.eye(len(self.rows))], axis=1) @ values

    @property
    def mse(self) -> Floats:
        """(row, area), on the scale of the means."""
        mse = np.stack([one.mse for one in self.fits])
        return self.cells("fay_herriot")[self.rows] ** 2 * np.expm1(mse) if self.means.on_logs else mse
