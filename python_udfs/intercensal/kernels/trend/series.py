"""The inputs of a trend study, as arrays of (period, area)."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, logit

from intercensal.kernels.arrays import Flags, Floats, ratio, safe_step
from intercensal.kernels.timeline import Timeline

# A covariate is collinear if the others leave less than this fraction of its length.
_COLLINEAR = 0.005
_MOST_STEPS = 100


@dataclass(frozen=True)
class Series:
    """A survey repeated over time, with its census, covariates and totals.

    Row t is t periods after the census, so lags are true lags. `counts` of yes and sample `sizes` are effective ones,
    and are zero in a period with no survey. `census` and `closing` are the logits of each area's share in the first and
    in any closing census. `covariates` is (covariate, period, area). `benchmarks` has a national share for each period,
    or NaN.
    """

    counts: Floats
    sizes: Floats
    census: Floats | None
    covariates: Floats
    populations: Floats
    benchmarks: Floats
    # The areas for which the census has nobody, or no figure.
    uncounted: Flags | None = None
    # The censuses that the series must meet, keyed by period. They are shares, with NaN where one is unknown.
    anchors: dict[int, Floats] = field(default_factory=dict)
    closing: Floats | None = None

    @property
    def timeline(self) -> Timeline:
        return Timeline(len(self.sizes), max(self.anchors, default=0) or None)

    def anchored(self, logits: Floats) -> Floats:
        """Move logits (period, area) so that they meet the censuses, if the series must meet any.

        The gap at a closing census, the error of closure, is spread evenly over the periods before it.
        """
        if not self.anchors or self.census is None:
            return logits
        rise = 0.0 if self.closing is None else np.outer(self.timeline.toward_closing, self.closing - self.census)
        return self.timeline.pinned(logits) + self.census + rise

    def at_censuses(self, shares: Floats) -> Floats:
        """Return a copy of shares (..., period, area) that equals each census that the series must meet."""
        shares = shares.copy()
        for row, known in self.anchors.items():
            shares[..., row, :] = np.where(np.isnan(known), shares[..., row, :], known)
        return shares

    @property
    def times(self) -> Floats:
        return np.arange(len(self.sizes), dtype=float)

    @property
    def surveyed(self) -> Flags:
        return self.sizes.sum(axis=-1) > 0

    @property
    def weights(self) -> Floats:
        """Each area's share of the population at the census: k in Heady, Ruddock and Goldstein (1997)."""
        return ratio(self.populations[0], self.populations[0].sum())

    def carried(self) -> Floats:
        """Return weights (period, surveyed period) that fill in the periods without a survey.

        They interpolate between surveys, and hold the last one. Before the first survey they add to less than 1 if
        there is a census, which has the rest of the weight.
        """
        knots = self.times[self.surveyed]
        anchored = self.census is not None and knots[0] > 0
        knots = np.concatenate([[0.0], knots]) if anchored else knots
        return np.stack([np.interp(self.times, knots, unit) for unit in np.eye(len(knots))[int(anchored) :]], axis=1)

    def on_survey_terms(self) -> Floats:
        """Return the survey's weight in each period's level. It rises from 0 at the census to 1 at the first survey."""
        return self.carried().sum(axis=1)


def collinear_covariates(series: Series) -> dict[int, list[int]]:
    """Map the number of each covariate that the census and earlier covariates determine to the numbers of those.

    The census has the number -1.
    """
    census = {} if series.census is None else {-1: np.broadcast_to(series.census, series.sizes.shape)}
    independent: dict[int, Floats] = {}
    collinear = {}
    for number, values in (census | dict(enumerate(series.covariates))).items():
        centred = (values - values.mean(axis=-1, keepdims=True)).ravel()
        if not np.ptp(values, axis=-1).any():
            continue
        centred = centred / np.linalg.norm(centred)
        basis = np.array(list(independent.values())).reshape(len(independent), len(centred)).T
        weights = np.linalg.lstsq(basis, centred, rcond=None)[0]
        # Shares that add to one are often rounded, so the match need not be exact.
        if np.linalg.norm(centred - basis @ weights) < _COLLINEAR:
            collinear[number] = [
                other for other, weight in zip(independent, weights, strict=True) if abs(weight) > _COLLINEAR
            ]
        else:
            independent[number] = centred
    return collinear


def continuity_corrected(counts: Floats, sizes: Floats) -> Floats:
    """Move half a respondent in each period where nobody or everybody answers yes, so that its logit is finite."""
    successes, sampled = counts.sum(axis=-1, keepdims=True), sizes.sum(axis=-1, keepdims=True)
    half = ratio(sizes, sampled) * np.minimum(0.5, sampled / 2)
    return counts + half * (successes <= 0) - half * (successes >= sampled * (1 - 1e-12))


def benchmarked(logits: Floats, populations: Floats, targets: Floats) -> Floats:
    """Add a constant to each period's logits (..., period, area), so that the national share meets its target.

    A period whose target is NaN is left alone. If Newton's method does not reach a target, that period's logits are
    NaN.
    """
    has_target = np.isfinite(targets) & populations.any(axis=-1)
    if not has_target.any():
        return logits
    weights = ratio(populations, populations.sum(axis=-1, keepdims=True))
    goal = logit(np.clip(np.where(has_target, targets, 0.5), 1e-12, 1 - 1e-12))
    for _ in range(_MOST_STEPS):
        probabilities = expit(logits)
        share = (weights * probabilities).sum(axis=-1)
        slope = ratio((weights * probabilities * (1 - probabilities)).sum(axis=-1), share * (1 - share))
        step = np.where(has_target, ratio(goal - logit(share), slope), 0.0)
        logits = logits + (step * safe_step(np.abs(step)))[..., None]
        if np.abs(step).max() < 1e-12:
            return logits
    return np.where(np.abs(step)[..., None] < 1e-6, logits, np.nan)
