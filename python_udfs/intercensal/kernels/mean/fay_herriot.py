"""The area-level model of Fay and Herriot (1979), fitted by restricted maximum likelihood (REML).

    direct mean = x'β + area effect + sampling error

The mean squared error is the second-order one for REML, g1 + g2 + 2 g3 (Rao and Molina 2015, "Small Area Estimation").
"""

from dataclasses import dataclass

import numpy as np
import scipy

from intercensal.kernels.arrays import Floats, NotEstimableError, ratio
from intercensal.kernels.mean.means import Means

# A predictor is collinear if those before it leave less than this fraction of its length.
_COLLINEAR = 1e-6


@dataclass(frozen=True)
class FayHerriot:
    """The model fitted to one period.

    By area, `synthetic` is the regression's prediction, `estimates` is the empirical best predictor, and `weights` is
    the direct mean's weight in it. `variance` is that of the area effects. `coefficients` has the intercept and then a
    slope for each predictor, which is NaN if the predictor is collinear with those before it.
    """

    synthetic: Floats
    estimates: Floats
    mse: Floats
    weights: Floats
    variance: float
    variance_error: float
    coefficients: Floats
    coefficient_errors: Floats


def fit_fay_herriot(direct: Floats, variances: Floats, predictors: Floats) -> FayHerriot:
    """Fit the model to direct means with known sampling variances. `predictors` is (predictor, area).

    An area with no sample has an infinite variance, and its estimate is the regression's prediction.
    """
    sampled = np.isfinite(variances)
    centres, scales = predictors[:, sampled].mean(axis=1), predictors[:, sampled].std(axis=1)
    scales *= scales > 1e-12 * np.abs(centres)
    all_columns = np.vstack([np.ones(len(direct)), ratio(predictors - centres[:, None], scales[:, None])]).T
    # The diagonal of the QR factor R is the length of what the earlier columns leave of each column.
    lengths = np.abs(np.diag(np.linalg.qr(all_columns[sampled], mode="r")))
    kept = np.flatnonzero(lengths > _COLLINEAR * lengths[0])
    if sampled.sum() <= len(kept):
        raise NotEstimableError("it needs more sampled areas than its regression has coefficients")
    design = all_columns[:, kept]
    x, y, d = design[sampled], direct[sampled], variances[sampled]
    variance = _restricted_variance(x, y - y.mean(), d)
    precisions = 1 / (variance + d)
    covariance = np.linalg.inv(x.T * precisions @ x)
    beta = covariance @ (x.T @ (precisions * y))
    synthetic, weights = design @ beta, variance / (variance + variances)
    variance_of_variance = 2 / (precisions @ precisions)
    # g1 is the error from the area effect, g2 from estimating β, and g3 from estimating the variance.
    g1, g2 = variance * (1 - weights), (1 - weights) ** 2 * np.einsum("ap,ap->a", design @ covariance, design)
    g3 = (1 - weights) ** 2 * variance_of_variance / (variance + variances)
    # This matrix turns the coefficients of the standardised predictors into those of the predictors as given.
    unscaling = np.diag(np.append(1.0, ratio(1.0, scales)))
    unscaling[0, 1:] = -ratio(centres, scales)
    unscaling = np.where(np.isin(np.arange(len(unscaling)), kept)[:, None], unscaling[:, kept], np.nan)
    return FayHerriot(
        synthetic=synthetic,
        estimates=synthetic + weights * np.where(sampled, direct - synthetic, 0.0),
        mse=g1 + g2 + 2 * g3,
        weights=weights,
        variance=variance,
        variance_error=float(np.sqrt(variance_of_variance)),
        coefficients=unscaling @ beta,
        coefficient_errors=np.sqrt(np.einsum("ip,ip->i", unscaling @ covariance, unscaling)),
    )


def _restricted_variance(x: Floats, y: Floats, d: Floats) -> float:
    """Return the REML estimate of the area effects' variance, for design x, response y and sampling variances d.

    It is where the restricted likelihood's score is zero, or else zero if the score there is not positive.
    """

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
    """A Fay-Herriot fit for each period that has a survey. `rows` lists those periods."""

    means: Means
    rows: list[int]
    fits: list[FayHerriot]

    @classmethod
    def fit(cls, means: Means) -> "EachPeriod":
        """Fit each surveyed period, with the census and the covariates as predictors."""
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
        """Return the estimates (period, area) of the family `direct`, `synthetic` or `fay_herriot`.

        An area with no usable direct mean gets the synthetic one. Periods without a survey are interpolated.
        """
        is_blended = family == "fay_herriot"
        values = np.stack([fit.estimates if is_blended else fit.synthetic for fit in self.fits])
        if self.means.on_logs:
            weights = np.stack([fit.weights if is_blended else np.zeros_like(fit.weights) for fit in self.fits])
            variances = np.array([fit.variance for fit in self.fits])[:, None] * (1 - weights)
            # Half the variance of the log turns a log-normal's median into its mean.
            values = np.exp(values + variances / 2)
        if family == "direct":
            values = np.where(self.means.usable[self.rows], self.means.direct[self.rows], values)
        times = np.arange(len(self.means.direct))
        return np.stack([np.interp(times, self.rows, unit) for unit in np.eye(len(self.rows))], axis=1) @ values

    @property
    def mse(self) -> Floats:
        """The estimates' mean squared errors, as (surveyed period, area), on the scale of the means."""
        mse = np.stack([fit.mse for fit in self.fits])
        return self.cells("fay_herriot")[self.rows] ** 2 * np.expm1(mse) if self.means.on_logs else mse
