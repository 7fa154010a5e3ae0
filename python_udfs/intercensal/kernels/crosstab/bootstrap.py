"""The parametric bootstrap behind a crosstab's intervals. Tables are (*dimensions, area).

Each replicate perturbs the published table's odds ratios and rakes it again, which gives a table that fits the same
margins and samples about as well. A level is a grouping of the areas for which there is a sample. A margin whose
`groups` is None is known for single areas. See "Intervals" in docs/methods/crosstab.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from intercensal.kernels.arrays import Floats, Integers, ratio
from intercensal.kernels.crosstab.agreement import in_agreement
from intercensal.kernels.crosstab.methods import CrosstabInputs, Initial
from intercensal.kernels.crosstab.samples import table_totals
from intercensal.kernels.crosstab.variation import LARGEST_VARIANCE, Variation
from intercensal.kernels.inherited import Errors, Shift, errors_in, growth_of, is_uncertain
from intercensal.kernels.intervals import Estimand, draw_growth, tally_errors
from intercensal.kernels.raking import Fitted, Margin
from intercensal.kernels.replicates import Tally

_REPLICATE_GAP = 1e-3
# A cell's error has a random slope on its log share. These cap the slope's s.d. and the distance that it acts on.
_LARGEST_SLOPE_SD, _FURTHEST = 0.15, 1.5


@dataclass(frozen=True)
class InputErrors:
    """The errors of a crosstab's inputs.

    For each margin, `standard` has its standard errors, which are zero where it is exact, and `inherited` has any
    errors from an earlier study. `initial` has those that the initial values inherit, if the published method uses
    them.
    """

    standard: list[Floats]
    inherited: list[Errors | None]
    initial: Shift | None = None

    def leave_totals_exact(self, margins: list[Margin]) -> bool:
        """Return whether some margin gives each area's total without error, and is not scaled to an uncertain one."""
        first = next(number for number, margin in enumerate(margins) if margin.groups is None)
        for margin, errors in zip(margins[: first + 1], self.inherited, strict=False):
            cells = tuple(range(-margin.target.ndim, -1))
            if errors is not None and is_uncertain(margin.target.sum(axis=cells), errors.sum(axis=cells)):
                return False
        pairs = zip(margins, self.standard, strict=True)
        return any(margin.groups is None and not errors.any() for margin, errors in pairs)


@dataclass(frozen=True)
class CrosstabBootstrap:
    """A job that draws tables around `centre`, and scores the `published` table against them.

    Three sorts of normal noise are added to the logs of the cells:

    - `within_variance` is the variance of the noise that is independent between areas.
    - `shared` lists the noise that groups of areas share. Each entry is a pair: its standard deviations (*dimensions,
      group), and each area's group.
    - `gradient` is how far each log moves for a standard normal slope, which all areas share.
    """

    inputs: CrosstabInputs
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
        inputs: CrosstabInputs,
        initial: Initial,
        published: Floats,
        variation: Variation,
        errors: InputErrors,
        estimands: Sequence[Estimand],
    ) -> "CrosstabBootstrap":
        """Set up the job for a published table, from its method's initial values and the `variation` between areas."""
        shared = []
        for level, sample in inputs.samples.items():
            comparison = inputs.compare(level, published)
            # The method's variance for this level: infinite if its sample is not shrunk, and 0 if it is not used.
            prior = initial.variances.get(level, 0.0)
            # What the method leaves unexplained, plus the sampling error of what it explains.
            variances = np.full_like(sample.counts, comparison.variance()[0])
            if prior:
                variances += ratio(1.0, comparison.expected + 1 / prior, LARGEST_VARIANCE)
            if level in variation.between:
                # Each cell has a variance of its own, but the method shrinks them all alike.
                shrinkage = 1 / (1 + min(prior, 1e12) * comparison.expected)
                cell_variances = variation.between[level] * shrinkage**2 + ratio(
                    (1 - shrinkage) ** 2, comparison.expected
                )
                variances = np.maximum(variances, cell_variances)
            shared.append((np.sqrt(np.minimum(variances, LARGEST_VARIANCE)), sample.groups))
        # All areas share the national sample's error or, with no sample, the national change since the older table.
        if initial.uses_samples and inputs.national is not None:
            shared.append((1 / np.sqrt(inputs.national + 1), np.zeros(published.shape[-1], dtype=np.int64)))
        if variation.national is not None:
            shared.append((np.sqrt(variation.national), np.zeros(published.shape[-1], dtype=np.int64)))
        centre = published if variation.values is None else inputs.rake(variation.values).tables
        # A variance that the user states, or that an older table shows area by area, needs no slope added.
        is_complete = variation.source in ("setting", "older_table")
        variance = 0.0 if is_complete else variation.within + variation.between.get("area", 0.0)
        gradient = np.minimum(np.sqrt(variance), _LARGEST_SLOPE_SD) * _distances_from_usual(centre)
        is_exact = errors.leave_totals_exact(inputs.margins)
        return cls(inputs, published, centre, gradient, shared, variation.within, errors, is_exact, estimands)

    @property
    def cells(self) -> int:
        return self.published.size

    def draw(self, rng: np.random.Generator, replicates: range) -> Tally:
        """Draw one batch of replicates, and sum the estimands' errors over it."""
        count, singles = len(replicates), [range(number, number + 1) for number in replicates]
        margins = [self._margins(replicate) for replicate in singles]
        fitted = [
            self.inputs.rake(self._perturbed(rng, replicate), drawn_margins, _REPLICATE_GAP)
            for replicate, drawn_margins in zip(singles, margins, strict=True)
        ]
        if any(errors.any() for errors in self.errors.standard):
            fitted = [self._with_other_margins(rng, *pair) for pair in zip(fitted, margins, strict=True)]
        # The estimands take (replicate, stratum, category, area), so the dimensions become one axis of categories.
        truths = np.stack([fit.tables for fit in fitted]).reshape(count, 1, -1, self.published.shape[-1])
        estimates, worked = self.published.reshape(1, *truths.shape[1:]), np.array([fit.met.all() for fit in fitted])
        if self.totals_are_exact:
            return tally_errors(self.estimands, estimates, truths, worked)
        # Each area's drawn total over its published one. The shares and the totals are scored apart.
        growth = ratio(truths.sum(axis=2, keepdims=True), estimates.sum(axis=2, keepdims=True), 1.0)
        return tally_errors(self.estimands, estimates, ratio(truths, growth), worked, growth)

    def _margins(self, replicate: range) -> list[Margin]:
        """Return the margins with one replicate's inherited errors added, and scaled to agree with each other."""
        if all(errors is None for errors in self.errors.inherited):
            return self.inputs.margins
        drawn = [
            Margin(margin.target * growth_of(margin.target, errors_in(errors, replicate)[0]), margin.groups)
            for margin, errors in zip(self.inputs.margins, self.errors.inherited, strict=True)
        ]
        return in_agreement(drawn, self.published.shape[-1])

    def _with_other_margins(self, rng: np.random.Generator, fitted: Fitted, margins: list[Margin]) -> Fitted:
        """Move the table by a draw of each uncertain margin's errors, and then rake it back to the exact margins."""
        tables, exact = fitted.tables, []
        for margin, errors in zip(margins, self.errors.standard, strict=True):
            if (growth := draw_growth(rng, 1, margin.target, errors)) is None:
                exact.append(margin)
            else:
                tables = tables * margin.spread(growth[0])
        again = self.inputs.rake(tables, exact, _REPLICATE_GAP) if exact else replace(fitted, tables=tables)
        return replace(again, met=np.array([fitted.met.all() and again.met.all()]))

    def _perturbed(self, rng: np.random.Generator, replicate: range) -> Floats:
        """Draw one table around the centre, before raking."""
        logs = np.sqrt(self.within_variance) * rng.standard_normal(self.published.shape)
        logs += self.gradient * rng.standard_normal((*self.published.shape[:-1], 1))
        for deviations, groups in self.shared:
            logs += (deviations * rng.standard_normal(deviations.shape)).take(groups, -1)
        if self.errors.initial:
            logs += self.errors.initial.of(replicate)[0]
        # Whole people add Poisson noise. The small addition keeps zeros from making the margins impossible to meet.
        return rng.poisson(self.centre * np.exp(logs)) + 0.05 * np.minimum(self.centre, 1.0)


def _distances_from_usual(table: Floats) -> Floats:
    """Return each cell's log share, less its mean over the areas weighted by the cell's count, clipped.

    A sample shows a cell's odds ratios in the areas where most of its people live. Where it is rare, they may differ.
    """
    logs = np.log((table + 0.5) / (table_totals(table) + 1))
    usual = ratio((table * logs).sum(axis=-1, keepdims=True), table.sum(axis=-1, keepdims=True))
    return np.clip(logs - usual, -_FURTHEST, _FURTHEST)
