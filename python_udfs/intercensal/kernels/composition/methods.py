"""The composition methods of Correa-Onel, Whitworth and Piller (2016), and their extensions.

Each fits an association structure for every group of areas, and rakes it to the margins. A structure is a table of logs
(stratum, category, area), built from the interactions of proxies such as the census. Those are the proxies' log counts,
centred by area and by category, as (proxy, stratum, category, area). A batch has replicates on a further first axis.
"""

from dataclasses import dataclass, field, replace
from operator import methodcaller

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, Integers, ratio, shares
from intercensal.kernels.caches import Memo, cached_property
from intercensal.kernels.composition.structures import Fixed, Mixed, Structure, fit_fixed, fit_pooled, fit_with_effects
from intercensal.kernels.composition.tables import REPLICATE_GAP, Tables
from intercensal.kernels.raking import Fitted
from intercensal.kernels.recipes import CompositionRecipe
from intercensal.kernels.workers import BYTES_PER_FITTED_CELL, IN_TURN, Workers


@dataclass(frozen=True)
class CompositionEstimator:
    """A fitted method.

    `parts` has a structure for each group of areas, or a single one for all. It is empty if the method fits nothing.
    """

    recipe: CompositionRecipe
    parts: list[Structure]

    def estimate(self, tables: Tables) -> Fitted:
        """Return the estimated counts from the survey as observed, as a batch of one."""
        counts = None if tables.survey is None else tables.survey.counts[None]
        logs = _joined(tables, [part.logs[None] for part in self.parts])
        return self._finish(tables, counts, logs, tables.category_totals, 1e-10)

    def logs(self, tables: Tables) -> Floats:
        """Return the structure's logs with and without any random area effects, as (2, stratum, category, area)."""
        pieces = [
            np.stack([part.logs, part.mode.fixed if isinstance(part, Mixed) else part.logs]) for part in self.parts
        ]
        return np.broadcast_to(_joined(tables, pieces), (2, *tables.allowed.shape))

    def repeat(self, tables: Tables, counts: Floats | None, category_totals: Floats) -> tuple[Floats, Flags]:
        """Refit to a batch of samples and their category totals. Return the estimates, and which of them worked."""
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
    def aic(self) -> float:
        return 2 * (self.parameters - self.log_likelihood)

    def _finish(self, tables: Tables, counts: Floats | None, logs: Floats, totals: Floats, gap: float) -> Fitted:
        """Turn a batch of logs into counts, by raking them to within the relative `gap`.

        A baseline that is not raked ignores the logs. It multiplies the proxy's or the survey's shares by the area
        totals.
        """
        if self.recipe.is_raked:
            return tables.rake(logs, totals, gap)
        within = shares(tables.proxy_counts * tables.allowed)
        if self.recipe.family == "survey_shares":
            assert tables.survey is not None and counts is not None
            weighted = tables.survey.weighted(counts)
            overall = shares(weighted.sum(axis=-1, keepdims=True) * tables.allowed)
            # An area with no sample takes the whole survey's shares, or failing those the proxy's.
            within = _shares_or(shares(weighted), _shares_or(overall, within))
        cells = _shares_or(within, shares(tables.allowed.astype(float))) * tables.area_totals
        return Fitted(np.broadcast_to(cells, logs.shape), np.ones(len(logs), dtype=bool), 0)


@dataclass
class CompositionFitter:
    """Fits methods to one study. The `workers` fit its groups of areas in parallel."""

    tables: Tables
    workers: Workers = IN_TURN

    def fit(self, recipe: CompositionRecipe) -> CompositionEstimator:
        """Fit one recipe. Raise NotEstimableError if the survey cannot support it."""
        if not recipe.is_raked or self.tables.survey is None:
            return CompositionEstimator(recipe, [])
        if not recipe.uses_survey_structure and len(self.tables.groups) > 1:
            # Category effects by group would survive the raking, and change the proxy's structure.
            everywhere = [np.arange(self.tables.allowed.shape[-1])]
            return CompositionFitter(replace(self.tables, groups=everywhere)).fit(recipe)
        workers = self.workers if len(self._groups) > 1 else IN_TURN
        needs = BYTES_PER_FITTED_CELL * self.tables.cells_of_largest_group
        return CompositionEstimator(recipe, list(workers.map(methodcaller("fit", recipe), self._groups, needs)))

    def clear_cache(self) -> None:
        """Free the fits that were cached for other methods to start from."""
        vars(self).pop("_groups", None)

    @cached_property
    def _groups(self) -> "list[_Group]":
        return [_Group.of(self.tables, areas) for areas in self.tables.groups]


@dataclass(frozen=True)
class _Group:
    """The data of one group of areas that share parameters.

    Fits are cached, since a mixed fit starts from a fixed one.
    """

    counts: Floats
    precision: Floats
    interactions: Floats
    pooled_interactions: Floats
    offset: Floats
    _done: Memo = field(default_factory=Memo)

    @classmethod
    def of(cls, tables: Tables, areas: Integers) -> "_Group":
        survey = tables.survey
        assert survey is not None
        whole = (survey.counts, survey.precision, tables.interactions, tables.pooled_interactions, tables.offset)
        counts, precision, interactions, pooled, offset = (
            array if len(tables.groups) == 1 else array.take(areas, -1) for array in whole
        )
        return cls(counts, precision, interactions, pooled, offset)

    def fit(self, recipe: CompositionRecipe) -> Structure:
        return self._done.once(recipe, lambda: self._fit(recipe))

    def _fit(self, recipe: CompositionRecipe) -> Structure:
        counts, interactions, offset = self.counts, self.interactions, self.offset
        if recipe.area_effects:
            fixed = self.fit(replace(recipe, area_effects=False))
            assert isinstance(fixed, Fixed)
            return fit_with_effects(counts, fixed)
        if recipe.pooled:
            return fit_pooled(counts, interactions[0], self.pooled_interactions, offset)
        if recipe.slopes == "none":
            # SPREE: the first proxy's interactions join the offset, and only the category effects are fitted.
            return fit_fixed(counts, interactions[:0], offset + interactions[0])
        return fit_fixed(
            counts,
            interactions[:1] if recipe.slopes == "first" else interactions,
            offset,
            with_matrix=recipe.matrix,
            non_negative=recipe.convex,
            precision=self.precision if recipe.by_variances else None,
        )


def mix_of_proxies(slopes: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Turn the slopes (stratum, proxy) of the paper's Model 3 into beta, their sum, and the deltas, their shares of it.

    Return those as (stratum, 1 + proxy), with their standard errors by the delta method.
    """
    beta = slopes.sum(axis=1, keepdims=True)
    deltas = ratio(slopes, beta, np.nan)
    by_slope = ratio(np.eye(slopes.shape[1]) - deltas[:, :, None], beta[:, :, None], np.nan)
    jacobian = np.concatenate([np.ones_like(slopes)[:, None], by_slope], axis=1)
    errors = np.sqrt(np.abs(np.einsum("sip,spq,siq->si", jacobian, covariance, jacobian)))
    # A delta on its bound has no standard error.
    return np.concatenate([beta, deltas], axis=1), np.where(errors > 1e-12, errors, np.nan)


def _shares_or(preferred: Floats, fallback: Floats) -> Floats:
    """Return the preferred shares in the areas that have any, and the fallback in the others."""
    return np.where(preferred.sum(axis=-2, keepdims=True) > 0, preferred, fallback)


def _joined(tables: Tables, pieces: list[Floats]) -> Floats:
    """Join the groups' logs along the axis of areas. If there are none, return the first proxy's structure."""
    return tables.side_by_side(pieces) if pieces else (tables.interactions[0] + tables.offset)[None]
