"""The composition methods by name: each is a structure for every group of areas, then raking."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, Integers, ratio, shares
from intercensal.kernels.composition.structures import Fixed, Structure, fit_fixed, fit_pooled, fit_with_effects
from intercensal.kernels.composition.tables import REPLICATE_GAP, Tables
from intercensal.kernels.raking import Fitted

BASELINES = ("census", "direct")


@dataclass(frozen=True)
class Estimator:
    """A fitted method. `parts` has a structure for each group or one for all, and is empty where no survey is used."""

    method: str
    parts: list[Structure]

    def estimate(self, tables: Tables) -> Fitted:
        """A batch of one, from the survey as observed."""
        counts = None if tables.survey is None else tables.survey.counts[None]
        logs = _joined(tables, [part.logs[None] for part in self.parts])
        return self._finish(tables, counts, logs, tables.category_totals, 1e-10)

    def repeat(self, tables: Tables, counts: Floats | None, category_totals: Floats) -> tuple[Floats, Flags]:
        """Estimates from a batch of samples and their category totals, and which of them worked."""
        worked = np.ones(len(category_totals), dtype=bool)
        pieces = []
        for part, areas in zip(self.parts, tables.groups, strict=False):
            assert counts is not None
            logs, converged = part.refit(counts if len(self.parts) == 1 else counts[..., areas])
            pieces.append(logs)
            worked &= converged
        logs = _joined(tables, pieces)
        logs = np.broadcast_to(logs, (len(worked), *logs.shape[1:]))
        fitted = self._finish(tables, counts, logs, category_totals, REPLICATE_GAP)
        return fitted.tables, worked & fitted.met

    @property
    def parameters(self) -> int:
        return sum(part.summary.parameters for part in self.parts)

    @property
    def log_likelihood(self) -> float:
        return sum(part.summary.log_likelihood for part in self.parts)

    @property
    def akaike(self) -> float:
        return 2 * (self.parameters - self.log_likelihood)

    def _finish(self, tables: Tables, counts: Floats | None, logs: Floats, totals: Floats, gap: float) -> Fitted:
        if self.method not in BASELINES:
            return tables.rake(logs, totals, gap)
        within = shares(tables.proxy_counts * tables.allowed)
        if self.method == "direct":
            assert tables.survey is not None and counts is not None
            weighted = tables.survey.weighted(counts)
            overall = shares(weighted.sum(axis=-1, keepdims=True) * tables.allowed)
            within = _first_known(shares(weighted), _first_known(overall, within))
        cells = _first_known(within, shares(tables.allowed.astype(float))) * tables.area_totals
        return Fitted(np.broadcast_to(cells, logs.shape), np.ones(len(logs), dtype=bool), 0)


@dataclass
class Fitter:
    """Fits methods to one study, sharing the fixed fits that mixed ones start from."""

    tables: Tables
    _done: dict[tuple[str, int], Structure] = field(default_factory=dict)

    def fit(self, method: str) -> Estimator:
        """Raises NotEstimableError where the survey cannot support the method."""
        if method in BASELINES or self.tables.survey is None:
            return Estimator(method, [])
        if method == "spree" and len(self.tables.groups) > 1:
            # Category effects by group would survive the raking, and change the proxy's structure.
            everywhere = [np.arange(self.tables.allowed.shape[-1])]
            return Fitter(replace(self.tables, groups=everywhere)).fit(method)
        return Estimator(method, [self._part(method, group) for group in range(len(self.tables.groups))])

    def _part(self, method: str, group: int) -> Structure:
        if (method, group) not in self._done:
            self._done[method, group] = self._recipes(group, self.tables.groups[group])[method]()
        return self._done[method, group]

    def _recipes(self, group: int, areas: Integers) -> dict[str, Callable[[], Structure]]:
        tables, survey = self.tables, self.tables.survey
        assert survey is not None
        counts, interactions, offset = (a.take(areas, -1) for a in (survey.counts, tables.interactions, tables.offset))

        def with_effects(method: str) -> Structure:
            fixed = self._part(method, group)
            assert isinstance(fixed, Fixed)
            return fit_with_effects(counts, fixed)

        return {
            "spree": lambda: fit_fixed(counts, interactions[:0], offset + interactions[0]),
            "gspree": lambda: fit_fixed(counts, interactions[:1], offset),
            "gspree_pooled": lambda: fit_pooled(counts, interactions[0], tables.pooled_interactions[:, areas], offset),
            "gspree_combined": lambda: fit_fixed(counts, interactions, offset, non_negative=True),
            "gspree_glsm": lambda: fit_fixed(counts, interactions[:1], offset, precision=survey.precision[..., areas]),
            "mspree": lambda: fit_fixed(counts, interactions, offset, with_matrix=True),
            "all_proxies": lambda: fit_fixed(counts, interactions, offset),
            "mixed_spree": lambda: with_effects("spree"),
            "mixed_gspree": lambda: with_effects("all_proxies"),
            "mixed_mspree": lambda: with_effects("mspree"),
        }


def mix_of_proxies(slopes: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Model 3's beta and deltas (stratum, 1 + proxy) from its slopes, with delta-method standard errors."""
    beta = slopes.sum(axis=1, keepdims=True)
    deltas = ratio(slopes, beta, np.nan)
    by_slope = ratio(np.eye(slopes.shape[1]) - deltas[:, :, None], beta[:, :, None], np.nan)
    jacobian = np.concatenate([np.ones_like(slopes)[:, None], by_slope], axis=1)
    errors = np.sqrt(np.abs(np.einsum("sip,spq,siq->si", jacobian, covariance, jacobian)))
    # A delta on its bound has no standard error.
    return np.concatenate([beta, deltas], axis=1), np.where(errors > 1e-12, errors, np.nan)


def _first_known(first: Floats, second: Floats) -> Floats:
    return np.where(first.sum(axis=-2, keepdims=True) > 0, first, second)


def _joined(tables: Tables, pieces: list[Floats]) -> Floats:
    """The groups' logs side by side. With none, the first proxy's structure as it stands."""
    return tables.side_by_side(pieces) if pieces else (tables.interactions[0] + tables.offset)[None]
