"""What a sample says about each group's odds ratios, beyond what is already expected of them."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import xlogy

from intercensal.kernels.arrays import Flags, Floats, Integers, ratio, sum_by
from intercensal.kernels.raking import Margin, fit_grouped_margins

Axes = tuple[int, ...]
# A cell of a sample counts as large from this many respondents.
LARGE_CELL = 20.0


def table_totals(tables: Floats) -> Floats:
    """Add up tables (*dimensions, area) over all their dimensions, which keep a length of 1."""
    return tables.sum(axis=tuple(range(tables.ndim - 1)), keepdims=True)


@dataclass(frozen=True)
class Sample:
    """A sample of groups of areas: its effective `counts` (*dimensions, group), and each area's group."""

    counts: Floats
    groups: Integers

    def add_up(self, tables: Floats) -> Floats:
        """Add up values (..., area) by this sample's groups."""
        return sum_by(tables, self.groups, self.counts.shape[-1])

    @property
    def is_sampled(self) -> Flags:
        return table_totals(self.counts) > 0


@dataclass(frozen=True)
class Comparison:
    """A sample's `counts` beside `expected` counts that were raked to its margins, so that only odds ratios differ.

    `freedom` is each cell's degrees of freedom: the fraction of its sampling variance that belongs to odds ratios.
    `left` is the fraction that the raking did not absorb, which is larger if the margins were only partly fitted.
    """

    counts: Floats
    expected: Floats
    freedom: Floats
    left: Floats

    @property
    def deviance(self) -> float:
        return float(2 * (xlogy(self.counts, self.counts) - xlogy(self.counts, np.maximum(self.expected, 1e-12))).sum())

    def variance(self) -> tuple[float, float]:
        """Return the variance of the log cells between groups, and its standard error, from Pearson's statistic."""
        # Half a person in the divisor keeps one respondent in an unlikely cell from setting the variance.
        weights = self.expected / (self.expected + 0.5)
        pearson = ((self.counts - self.expected) ** 2 / (self.expected + 0.5)).sum()
        noise, signal = (weights * self.left).sum(), (weights * self.expected * self.freedom).sum()
        if signal <= 0:
            return 0.0, 0.0
        return max(0.0, float((pearson - noise) / signal)), float(np.sqrt(2 * noise) / signal)

    def least_variances(self) -> Floats:
        """Return each cell's variance between groups less one standard error, or zero, as (*dimensions, 1)."""
        sizes = self.expected + 0.5
        weights = self.expected / (self.expected + LARGE_CELL)
        excess = (weights * ((self.counts - self.expected) ** 2 - self.expected * self.left) / sizes**2).sum(axis=-1)
        error = np.sqrt(2 * ((weights / sizes) ** 2).sum(axis=-1))
        return np.maximum(ratio(excess - error, weights.sum(axis=-1)), 0.0)[..., None]

    def shrunk_ratios(self, variance: float) -> Floats:
        """Return observed over expected, shrunk toward 1.

        It is the posterior mean of a gamma effect of this variance.
        """
        return (1 + variance * self.counts) / (1 + variance * self.expected)

    def parameters(self, variance: float) -> float:
        """Return the effective number of parameters in the ratios that are shrunk with this variance."""
        return float((self.freedom * (1 - 1 / (1 + variance * self.expected))).sum())


def compare(counts: Floats, tables: Floats, known: list[Axes], prior_size: float = 0.0) -> Comparison:
    """Compare a sample's counts with tables, both (*dimensions, group), by raking the tables to the sample's margins.

    `known` lists the dimensions of each margin that the areas have. Their effects do not matter, since the final raking
    replaces them.

    The tables' own margins count as `prior_size` respondents beside each group's. Fitting the margins of many tiny
    samples in full would inflate the odds ratios, up to their square (Neyman and Scott's problem).
    """
    sizes, totals = table_totals(counts), table_totals(tables)
    sample_weight = np.where(totals > 0, ratio(sizes, sizes + prior_size), 1.0)
    expected = rake_like(tables, sample_weight * counts + (1 - sample_weight) * sizes * ratio(tables, totals), known)
    # Margins that are only partly fitted use only part of their degrees of freedom. The total is always fitted.
    used, freedom = sample_weight * (2 - sample_weight), _freedom(expected, known)
    return Comparison(counts, expected, freedom, used * freedom + (1 - used) * _freedom(expected, [()]))


def rake_like(tables: Floats, counts: Floats, known: list[Axes]) -> Floats:
    """Rake the tables to the margins of `counts` on each set of dimensions in `known`."""
    all_axes = range(counts.ndim - 1)
    margins = [Margin(counts.sum(axis=tuple(k for k in all_axes if k not in axes), keepdims=True)) for axes in known]
    return fit_grouped_margins(tables + 1e-12 * (tables.max() or 1.0), margins, relative=1e-9).tables


def _freedom(expected: Floats, known: list[Axes]) -> Floats:
    """Return 1 minus each cell's leverage when the known margins are fitted. It is exact for independent dimensions."""
    all_axes, totals = range(expected.ndim - 1), table_totals(expected)
    one_way = []
    for axis in all_axes:
        others = tuple(other for other in all_axes if other != axis)
        one_way.append(ratio(expected.sum(axis=others, keepdims=True), totals))
    # The log-linear model that the margins fit has a term for every subset of a margin's dimensions.
    terms = {subset for axes in known for size in range(len(axes) + 1) for subset in combinations(axes, size)}
    leverage = np.zeros_like(expected)
    for term in terms:
        part = np.ones_like(totals)
        for axis in all_axes:
            part = part * (1 - one_way[axis] if axis in term else one_way[axis])
        leverage += part
    return np.where(expected > 1e-9, np.maximum(1 - leverage, 0.0), 0.0)
