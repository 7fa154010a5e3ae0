"""Intervals after raking: tables that fit the same margins and samples about as well as the published one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from intercensal.kernels.arrays import Floats, Integers, ratio
from intercensal.kernels.crosstab.agreement import in_agreement
from intercensal.kernels.crosstab.methods import Evidence, Initial
from intercensal.kernels.crosstab.samples import table_totals
from intercensal.kernels.crosstab.variation import LARGEST_VARIANCE, Variation
from intercensal.kernels.inherited import Errors, Shift, errors_in, growth_of, is_uncertain
from intercensal.kernels.intervals import Estimand, draw_growth, tally_errors
from intercensal.kernels.raking import Fitted, Margin
from intercensal.kernels.replicates import Tally

_REPLICATE_GAP = 1e-3
# The s.d. of the slope of a cell's error on its log share, and the distance from which that adds no more.
_SLOPE, _FURTHEST = 0.15, 1.5


@dataclass(frozen=True)
class InputErrors:
    """For each margin, its standard errors with zeros where it is exact, and any errors that it inherits.

    `initial` has those that the initial values inherit, if the published method uses them.
    """

    standard: list[Floats]
    inherited: list[Errors | None]
    initial: Shift | None = None

    def leave_totals_exact(self, margins: list[Margin]) -> bool:
        """Whether some margin gives each area's total without error, and is not scaled to an uncertain one."""
        first = next(number for number, margin in enumerate(margins) if margin.groups is None)
        for margin, errors in zip(margins[: first + 1], self.inherited, strict=False):
            cells = tuple(range(-margin.target.ndim, -1))
            if errors is not None and is_uncertain(margin.target.sum(axis=cells), errors.sum(axis=cells)):
                return False
        return any(one.groups is None and not own.any() for one, own in zip(margins, self.standard, strict=True))


@dataclass(frozen=True)
class Alternatives:
    """`shared` holds, for each sample, the standard deviations (*dimensions, group) of its groups' errors.

    Tables are drawn around `centre`. `gradient` is how far each cell's log moves for a standard normal slope.
    """

    evidence: Evidence
    published: Floats
    centre: Floats
    gradient: Floats
    shared: list[tuple[Floats, Integers]]
    within_variance: Floats
    errors: InputErrors
    totals_are_exact: bool
    estimands: Sequence[Estimand]

    @classmethod
    def around(
        cls,
        evidence: Evidence,
        initial: Initial,
        published: Floats,
        variation: Variation,
        errors: InputErrors,
        estimands: Sequence[Estimand],
    ) -> "Alternatives":
        shared = []
        for level, sample in evidence.samples.items():
            comparison = evidence.compare(level, published)
            prior = initial.variances.get(level, 0.0)
            # What the method leaves unexplained, plus the sampling error of what it explains.
            variances = np.full_like(sample.counts, comparison.variance()[0])
            if prior:
                variances += ratio(1.0, comparison.expected + 1 / prior, LARGEST_VARIANCE)
            if level in variation.between:
                # Each cell has a variance of its own, but the method shrinks them all alike.
                kept = 1 / (1 + min(prior, 1e12) * comparison.expected)
                own = variation.between[level] * kept**2 + ratio((1 - kept) ** 2, comparison.expected)
                variances = np.maximum(variances, own)
            shared.append((np.sqrt(np.minimum(variances, LARGEST_VARIANCE)), sample.groups))
        if initial.uses_samples and evidence.national is not None:
            shared.append((1 / np.sqrt(evidence.national + 1), np.zeros(published.shape[-1], dtype=np.int64)))
        if variation.national is not None:
            shared.append((np.sqrt(variation.national), np.zeros(published.shape[-1], dtype=np.int64)))
        centre = published if variation.values is None else evidence.rake(variation.values).tables
        # A variance that the user states, or that an older table shows area by area, is all that there is.
        is_whole = variation.source in ("setting", "older_table")
        spread = 0.0 if is_whole else variation.within + variation.between.get("area", 0.0)
        gradient = np.minimum(np.sqrt(spread), _SLOPE) * _from_its_people(centre)
        is_exact = errors.leave_totals_exact(evidence.margins)
        return cls(evidence, published, centre, gradient, shared, variation.within, errors, is_exact, estimands)

    @property
    def cells(self) -> int:
        return self.published.size

    def draw(self, rng: np.random.Generator, replicates: range) -> Tally:
        count, each = len(replicates), [range(number, number + 1) for number in replicates]
        margins = [self._margins(one) for one in each]
        fitted = [
            self.evidence.rake(self._perturbed(rng, one), own, _REPLICATE_GAP)
            for one, own in zip(each, margins, strict=True)
        ]
        if any(errors.any() for errors in self.errors.standard):
            fitted = [self._with_other_margins(rng, *pair) for pair in zip(fitted, margins, strict=True)]
        truths = np.stack([one.tables for one in fitted]).reshape(count, 1, -1, self.published.shape[-1])
        estimates, worked = self.published.reshape(1, *truths.shape[1:]), np.array([one.met.all() for one in fitted])
        if self.totals_are_exact:
            return tally_errors(self.estimands, estimates, truths, worked)
        growth = ratio(truths.sum(axis=2, keepdims=True), estimates.sum(axis=2, keepdims=True), 1.0)
        return tally_errors(self.estimands, estimates, ratio(truths, growth), worked, growth)

    def _margins(self, replicate: range) -> list[Margin]:
        """One draw of each that an earlier study gave. They are made to agree, as the given ones were."""
        if all(errors is None for errors in self.errors.inherited):
            return self.evidence.margins
        drawn = [
            Margin(one.target * growth_of(one.target, errors_in(errors, replicate)[0]), one.groups)
            for one, errors in zip(self.evidence.margins, self.errors.inherited, strict=True)
        ]
        return in_agreement(drawn, self.published.shape[-1])

    def _with_other_margins(self, rng: np.random.Generator, fitted: Fitted, margins: list[Margin]) -> Fitted:
        """Move each uncertain margin by its errors, and then restore the exact ones."""
        tables, exact = fitted.tables, []
        for margin, errors in zip(margins, self.errors.standard, strict=True):
            if (growth := draw_growth(rng, 1, margin.target, errors)) is None:
                exact.append(margin)
            else:
                tables = tables * (growth[0] if margin.groups is None else growth[0].take(margin.groups, -1))
        again = self.evidence.rake(tables, exact, _REPLICATE_GAP) if exact else replace(fitted, tables=tables)
        return replace(again, met=np.array([fitted.met.all() and again.met.all()]))

    def _perturbed(self, rng: np.random.Generator, replicate: range) -> Floats:
        logs = np.sqrt(self.within_variance) * rng.standard_normal(self.published.shape)
        logs += self.gradient * rng.standard_normal((*self.published.shape[:-1], 1))
        for deviations, groups in self.shared:
            logs += (deviations * rng.standard_normal(deviations.shape)).take(groups, -1)
        if self.errors.initial:
            logs += self.errors.initial.of(replicate)[0]
        # Whole people add noise of their own. The floor keeps the margins within reach.
        return rng.poisson(self.centre * np.exp(logs)) + 0.05 * np.minimum(self.centre, 1.0)


def _from_its_people(table: Floats) -> Floats:
    """How far each cell's log share is from that of the areas where its people live.

    A sample shows the odds ratios of those areas. Where a group is rare, they may be quite other.
    """
    logs = np.log((table + 0.5) / (table_totals(table) + 1))
    usual = ratio((table * logs).sum(axis=-1, keepdims=True), table.sum(axis=-1, keepdims=True))
    return np.clip(logs - usual, -_FURTHEST, _FURTHEST)
