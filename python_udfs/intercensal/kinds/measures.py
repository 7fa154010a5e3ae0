"""A study's array of cells under each measure: counts, proportions and means.

`settings/measures.py` declares the measures. This module applies them to arrays: it says how cells are laid out, how
they are summed into totals, and on what scale their errors are taken. An estimand is one set of published figures
whose errors the replicates measure.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Flags, Floats, Integers, ratio
from intercensal.kernels.intervals import Change, Estimand, Interval, Summing
from intercensal.kernels.mean.intervals import Averaging, MeanEstimand
from intercensal.kernels.replicates import StoredDraws
from intercensal.kinds.draws import DrawnCells
from intercensal.kinds.grid import Grid


@dataclass(frozen=True)
class EarlierCensus:
    """Exact figures from before a study's first period, as cells of one period. `period` is None if it is not known."""

    cells: Floats
    period: int | None


@dataclass(frozen=True, kw_only=True)
class MeasuredCells(ABC):
    """The layout and the arithmetic of one study's cells. By default an array of cells is (1, period, area)."""

    # The axis of the cells along which periods run, in a study over time.
    period_axis: ClassVar[int] = -2

    grid: Grid
    # The respondents behind each cell, or None without a survey.
    sample_sizes: Floats | None
    # Empty in a study of one period.
    periods: pl.Series = field(default_factory=lambda: pl.Series("period", []))
    # Whether the replicates are drawn given the survey, as posterior draws are, and so show an estimate's bias.
    conditional: bool = True
    earlier_census: EarlierCensus | None = None

    @property
    def has_fixed_totals(self) -> bool:
        """Whether each area's total is the same in every replicate."""
        return True

    @abstractmethod
    def summing(self, groups: Integers | None = None) -> Summing:
        """What takes cells to those of the larger areas that `groups` numbers. With no groups they stay as they are."""

    def margins(self, groups: Integers | None = None) -> list[Summing]:
        """The further sums, over strata or categories, that are published for each area or each larger area."""
        return []

    def axes(self, summing: Summing, periods: pl.Series, areas: pl.Series) -> list[pl.Series]:
        """The labels along each axis of the summed cells."""
        return [self.grid.strata, periods, areas]

    @abstractmethod
    def estimands(self, summing: Summing, cells: Floats) -> list[Estimand]:
        """The estimands of the summed cells: first that of the estimates, and last that of any shares."""

    @abstractmethod
    def changes(self, summing: Summing, cells: Floats) -> list[Change]:
        """The estimands of the summed cells' change over time: that of the estimates, and then that of any shares."""

    @abstractmethod
    def columns(self, summing: Summing, cells: Floats, intervals: Sequence[Interval]) -> dict[str, Floats]:
        """The summed cells as the columns `estimate` and `share`, with the intervals of their `estimands` if given."""

    def change_columns(
        self, summing: Summing, changes: Sequence[Change], intervals: Sequence[Interval]
    ) -> dict[str, Floats]:
        """The `changes` as the columns `estimate` and `share`, with their intervals if given."""
        columns: dict[str, Floats] = {}
        for number, change in enumerate(changes):
            name = ("estimate", "share")[number]
            columns |= interval_columns(name, change.changes, intervals[number] if intervals else None)
        return columns

    def in_published_unit(self, amounts: Floats) -> Floats:
        """Amounts that add up to the cells, in the unit in which the cells are published."""
        return self.summing()(amounts)

    @abstractmethod
    def drawn_cells(self, cells: Floats, kept: Sequence[StoredDraws]) -> list[DrawnCells]:
        """What to store of the replicates that were `kept`, so that SQL can answer questions from them."""


@dataclass(frozen=True, kw_only=True)
class _AdditiveCells(MeasuredCells):
    """Numbers of people, which add up, and each of which is also published as a share of some total."""

    # Whether the total of each area and stratum is an input, so that it bounds the cells.
    totals_known: bool = True
    # False if those totals have errors of their own. They then bound the shares alone.
    totals_exact: bool = True
    # No true cell is below this.
    floor: Floats | None = None
    # How many households the census and the survey have seen in each cell. One with very few may be empty.
    households_seen: Floats | None = None
    # The census that change is measured from, as cells of one period. With None it is the first period's estimates.
    census: Floats | None = None

    @property
    def has_fixed_totals(self) -> bool:
        return self.totals_known and self.totals_exact

    @abstractmethod
    def denominators(self, summing: Summing, cells: Floats) -> Floats:
        """The totals of which the summed cells are shares."""

    def estimands(self, summing: Summing, cells: Floats) -> list[Estimand]:
        """Within a fixed total one estimand serves counts and shares, and that total itself needs none."""
        households = None if self.households_seen is None else summing(self.households_seen)
        estimand = partial(Estimand, summing, summing(cells), conditional=self.conditional, households=households)
        estimands = []
        if not self.has_fixed_totals:
            estimands.append(estimand(floor=0.0 if self.floor is None else summing(self.floor)))
        if not summing.over_categories:
            estimands.append(estimand(self.denominators(summing, cells), as_shares=not self.totals_known))
        return estimands

    def changes(self, summing: Summing, cells: Floats) -> list[Change]:
        census = None if self.census is None else summing(self.census)
        change = partial(Change, summing, summing(cells), axis=self.period_axis, first=census)
        return [change()] if summing.over_categories else [change(), change(self.denominators(summing, cells))]

    def columns(self, summing: Summing, cells: Floats, intervals: Sequence[Interval]) -> dict[str, Floats]:
        counts = summing(cells)
        columns = interval_columns("estimate", counts, intervals[0] if intervals else None)
        if not summing.over_categories:
            totals = self.denominators(summing, cells)
            in_counts = interval_columns("share", counts, intervals[-1] if intervals else None)
            columns |= {name: ratio(values, totals, np.nan) for name, values in in_counts.items()}
        return columns


@dataclass(frozen=True, kw_only=True)
class CountCells(_AdditiveCells):
    """Counts by category, as (stratum, category, area). A study over time has its periods on a first axis."""

    period_axis = -4

    # If some strata have nobody in them, this marks the others. Cells then come for those alone, and the rest are zero.
    peopled: Flags | None = None

    def summing(self, groups: Integers | None = None) -> Summing:
        return Summing(groups=groups, peopled=self.peopled)

    def margins(self, groups: Integers | None = None) -> list[Summing]:
        summing = partial(Summing, groups=groups, peopled=self.peopled)
        everyone = summing(over_strata=True, over_categories=True)
        if self.grid.strata[0] == "":
            return [everyone]
        margins = [summing(over_strata=True), everyone]
        return margins if self.totals_known else [*margins, summing(over_categories=True)]

    def axes(self, summing: Summing, periods: pl.Series, areas: pl.Series) -> list[pl.Series]:
        strata = pl.Series("stratum", [""]) if summing.over_strata else self.grid.strata
        categories = pl.Series("category", [""]) if summing.over_categories else self.grid.cells
        return [strata, categories, areas] if self.periods.is_empty() else [periods, strata, categories, areas]

    def denominators(self, summing: Summing, cells: Floats) -> Floats:
        return summing(cells).sum(axis=-2, keepdims=True)

    def drawn_cells(self, cells: Floats, kept: Sequence[StoredDraws]) -> list[DrawnCells]:
        summing = self.summing()
        columns = {
            "estimate": summing(cells),
            "part": "count",
            "floor": self.floor,
            "households_seen": None if self.households_seen is None else summing(self.households_seen),
        }
        return [DrawnCells(columns, [batch.errors for batch in kept])]


@dataclass(frozen=True, kw_only=True)
class ProportionCells(_AdditiveCells):
    """The number of people with one trait, out of each area's `populations`, as (1, period, area).

    Where a population was not given, it is only a weight: the share is published, and the count is null.
    """

    populations: Floats
    population_is_given: Flags

    def summing(self, groups: Integers | None = None) -> Summing:
        return Summing(groups=groups)

    def denominators(self, summing: Summing, cells: Floats) -> Floats:
        return summing(self.populations)

    def columns(self, summing: Summing, cells: Floats, intervals: Sequence[Interval]) -> dict[str, Floats]:
        return _null_counts_unless(self._is_count(summing), super().columns(summing, cells, intervals))

    def change_columns(
        self, summing: Summing, changes: Sequence[Change], intervals: Sequence[Interval]
    ) -> dict[str, Floats]:
        is_count = self._is_count(summing)
        later, first, previous = is_count[:, 1:], is_count[:, :1], is_count[:, :-1]
        both_are_counts = np.stack([later & first, later & previous])
        return _null_counts_unless(both_are_counts, super().change_columns(summing, changes, intervals))

    def in_published_unit(self, amounts: Floats) -> Floats:
        return amounts / np.where(self.population_is_given, 1.0, self.populations)

    def drawn_cells(self, cells: Floats, kept: Sequence[StoredDraws]) -> list[DrawnCells]:
        """The people without the trait are stored too, as the part `rest`, so that each draw's total is known."""
        part = np.where(self.population_is_given, "count", "share")
        errors_of_rest = [
            (0.0 if batch.growth is None else self.populations * (batch.growth - 1)) - batch.errors for batch in kept
        ]
        return [
            DrawnCells({"estimate": cells, "part": part}, [batch.errors for batch in kept]),
            DrawnCells({"estimate": np.maximum(self.populations - cells, 0.0), "part": "rest"}, errors_of_rest),
        ]

    def _is_count(self, summing: Summing) -> Flags:
        """A sum is a count of people only if every population in it was given."""
        return summing((~self.population_is_given).astype(float)) == 0


@dataclass(frozen=True, kw_only=True)
class MeanCells(MeasuredCells):
    """Means, as (1, period, area). A larger area's is the average of its areas', weighted by their `populations`."""

    populations: Floats | None
    # Whether errors are taken on the logs of the means.
    on_logs: bool

    def summing(self, groups: Integers | None = None) -> Summing:
        return Averaging() if groups is None else Averaging(groups=groups, populations=self.populations)

    def estimands(self, summing: Summing, cells: Floats) -> list[Estimand]:
        return [MeanEstimand(summing, summing(cells), on_logs=self.on_logs)]

    def changes(self, summing: Summing, cells: Floats) -> list[Change]:
        return [Change(summing, summing(cells), axis=self.period_axis)]

    def columns(self, summing: Summing, cells: Floats, intervals: Sequence[Interval]) -> dict[str, Floats]:
        return interval_columns("estimate", summing(cells), intervals[0] if intervals else None)

    def drawn_cells(self, cells: Floats, kept: Sequence[StoredDraws]) -> list[DrawnCells]:
        columns = {"estimate": cells, "part": "log_mean" if self.on_logs else "mean", "population": self.populations}
        return [DrawnCells(columns, [batch.errors for batch in kept], may_be_negative=True)]


def interval_columns(name: str, figures: Floats, interval: Interval | None) -> dict[str, Floats]:
    """The column `name` and, with an interval, the columns of its root mean square error and its limits."""
    if interval is None:
        return {name: figures}
    ends = {f"{name}_rmse": interval.rmse, f"{name}_lower": interval.lower, f"{name}_upper": interval.upper}
    return {name: figures} | {column: np.broadcast_to(values, figures.shape) for column, values in ends.items()}


def _null_counts_unless(is_count: Flags, columns: dict[str, Floats]) -> dict[str, Any]:
    return {
        name: np.where(is_count, values, np.nan) if name.startswith("estimate") else values
        for name, values in columns.items()
    }
