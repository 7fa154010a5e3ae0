"""Writes a study's cells, its totals and their changes over time, each with its interval, and the draws behind them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from intercensal.kernels.arrays import Floats
from intercensal.kernels.caches import cached_property
from intercensal.kernels.intervals import Change, Estimand, Interval, Summing
from intercensal.kernels.replicates import Tally
from intercensal.kinds.draws import draw_set_row, packed, why_not_kept
from intercensal.kinds.measures import EarlierCensus, MeasuredCells, interval_columns
from intercensal.kinds.results import Results, rows_of
from intercensal.settings import Study


@dataclass(frozen=True)
class _FigureSet:
    """The cells themselves, which have no `level`, or one set of their sums, for the `areas` of that level."""

    level: str | None
    areas: pl.Series
    summing: Summing
    # What the replicates must measure: the errors of the figures, and those of their change over time.
    estimands: list[Estimand]
    changes: list[Change]


@dataclass(frozen=True)
class Figures:
    """The published method's `cells`, and all the figures that follow from them."""

    results: Results
    settings: Study
    measured: MeasuredCells
    cells: Floats

    @property
    def estimands(self) -> list[Estimand]:
        """Every set of figures whose errors the replicates must measure. The first, the cells', may keep its draws."""
        first, *rest = (estimand for figures in self._sets for estimand in (*figures.estimands, *figures.changes))
        return [replace(first, keeps_draws=why_not_kept(self.settings, first.published.size) is None), *rest]

    @property
    def levels(self) -> list[str | None]:
        """The level of each of the `estimands`, which is None for those of the cells."""
        return [figures.level for figures in self._sets for _ in (*figures.estimands, *figures.changes)]

    def write_candidate(self, method: str, cells: Floats, **columns: Any) -> None:
        """Write the cells of a method that is not published. They have no intervals and no totals."""
        self._write_figures(method, self._sets[0], cells, [], **columns)

    def write_published(self, tally: Tally | None, **cell_columns: Any) -> None:
        """Write the cells, with any further `cell_columns`, then their totals, their changes and their draws.

        `tally` starts with the replicates' sums for the `estimands`, in their order. Without one, intervals are null.
        """
        method, sums = str(self.results.published), iter(tally.sums if tally else [])
        for figures in self._sets:
            intervals, change_intervals = self._intervals(figures, sums, tally.used) if tally else ([], [])
            columns = cell_columns if figures.level is None else {}
            self._write_figures(method, figures, self.cells, intervals, **columns)
            if figures.changes:
                self._write_changes(method, figures, change_intervals)
            if self.measured.earlier_census:
                self._write_changes_since(self.measured.earlier_census, method, figures, intervals)
        self._write_draws(tally)

    @cached_property
    def _sets(self) -> list[_FigureSet]:
        """The cells, each area's sums of them, and then the same for each level of `roll_up`."""
        measured, grid = self.measured, self.measured.grid
        sets = [self._set_of(None, grid.areas, measured.summing())]
        sets += [self._set_of("area", grid.areas, summing) for summing in measured.margins()]
        for level in self.settings.larger_levels():
            labels, groups = grid.groups(level)
            summings = [measured.summing(groups), *measured.margins(groups)]
            sets += [self._set_of(level, labels, summing) for summing in summings]
        return sets

    def _set_of(self, level: str | None, areas: pl.Series, summing: Summing) -> _FigureSet:
        changes = self.measured.changes(summing, self.cells) if len(self.measured.periods) > 1 else []
        return _FigureSet(level, areas, summing, self.measured.estimands(summing, self.cells), changes)

    def _intervals(
        self, figures: _FigureSet, sums: Iterator[Floats], replicates: int
    ) -> tuple[list[Interval], list[Interval]]:
        """The intervals of the figures and of their changes. Each takes the next of the replicates' `sums`."""
        confidence = self.settings.confidence
        intervals = [estimand.interval(next(sums), replicates, confidence) for estimand in figures.estimands]
        if not figures.changes:
            return intervals, []
        if intervals:
            of_estimates, of_shares = intervals[0], intervals[-1]
        else:
            # Totals that are given and exact have no estimand, and no error.
            totals = figures.summing(self.cells)
            of_estimates = of_shares = Interval(0 * totals, totals, totals)
        pairs = zip(figures.changes, (of_estimates, of_shares), strict=False)
        return intervals, [change.between(ends, next(sums), replicates) for change, ends in pairs]

    def _write_figures(
        self, method: str, figures: _FigureSet, cells: Floats, intervals: Sequence[Interval], **columns: Any
    ) -> None:
        axes = self.measured.axes(figures.summing, self.measured.periods, figures.areas)
        columns |= self.measured.columns(figures.summing, cells, intervals) | self._context(figures.summing)
        rows = rows_of("cell", axes, method=method, level=figures.level, **columns)
        # A larger area with nobody in it has no average, and no row.
        is_average = figures.level is not None and not self.settings.measure.is_additive
        self.results.add_rows(_with_estimates(rows) if is_average else rows)

    def _write_changes(self, method: str, figures: _FigureSet, intervals: Sequence[Interval]) -> None:
        """Write each later period's change since the census, and since the period before.

        The first period stands for the census, unless the study has an earlier one.
        """
        periods = self.measured.periods
        axes = self.measured.axes(figures.summing, periods[1:], figures.areas)
        from_periods = np.stack([np.full(len(periods) - 1, periods[0]), periods[:-1].to_numpy()])
        along_periods = [len(axis) if axis.name == "period" else 1 for axis in axes]
        columns = self.measured.change_columns(figures.summing, figures.changes, intervals)
        columns["from_period"] = from_periods.reshape(2, *along_periods)
        for number, since in enumerate(("census", "previous")):
            if since == "census" and self.measured.earlier_census:
                continue
            of_start = {name: values[number] for name, values in columns.items()}
            level = figures.level or "area"
            self.results.add_rows(rows_of("change", axes, method=method, level=level, since=since, **of_start))

    def _write_changes_since(
        self, census: EarlierCensus, method: str, figures: _FigureSet, intervals: Sequence[Interval]
    ) -> None:
        """Write every period's change since an earlier census. That is exact, so the later figure has all the error."""
        start, limits = figures.summing(census.cells), None
        if intervals:
            limits = Interval(intervals[0].rmse, intervals[0].lower - start, intervals[0].upper - start)
        rows = rows_of(
            "change",
            self.measured.axes(figures.summing, self.measured.periods, figures.areas),
            method=method,
            level=figures.level or "area",
            since="census",
            from_period=census.period,
            **interval_columns("estimate", figures.summing(self.cells) - start, limits),
        )
        self.results.add_rows(_with_estimates(rows))

    def _write_draws(self, tally: Tally | None) -> None:
        """Write how the draws make intervals, or why there are none, and then the draws themselves."""
        measured, of_cells = self.measured, self._sets[0]
        cell_count = of_cells.estimands[0].published.size
        draw_set = draw_set_row(
            self.results,
            self.settings,
            tally,
            cell_count,
            conditional=measured.conditional,
            is_bounded=measured.has_fixed_totals,
        )
        self.results.add_rows([pa.Table.from_pylist([draw_set])])
        if tally is None or not tally.kept:
            return
        axes = measured.axes(of_cells.summing, measured.periods, of_cells.areas)
        for number, drawn in enumerate(measured.drawn_cells(self.cells, tally.kept)):
            rows = rows_of("draws", axes, **self._context(of_cells.summing), **drawn.columns)
            self.results.add_rows(packed(rows, drawn, first_cell=number * cell_count))

    def _context(self, summing: Summing) -> dict[str, Any]:
        """The columns beside each figure: its sample size and, in a study of one period, that period."""
        sizes = self.measured.sample_sizes
        # Sample sizes come for every stratum, and always add up.
        adding = Summing(summing.over_strata, summing.over_categories, summing.groups)
        context: dict[str, Any] = {"sample_size": None if sizes is None else adding(sizes)}
        return context if self.settings.over_time else context | {"period": self.results.period}


def _with_estimates(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    return (table.filter(table["estimate"].is_valid()) for table in tables)
