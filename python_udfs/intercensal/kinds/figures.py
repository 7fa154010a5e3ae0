"""The published cells and their totals, each with its interval. Every kind ends here."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, ratio
from intercensal.kernels.intervals import Change, Estimand, Interval, Summing
from intercensal.kernels.replicates import Tally
from intercensal.kinds.draws import packed, rest_of, why_not_kept, write_draw_set
from intercensal.kinds.explanations import Stages, contributions
from intercensal.kinds.grid import Grid
from intercensal.kinds.results import Results, rows_of
from intercensal.settings import Study


@dataclass(frozen=True)
class _View:
    """A set of figures: the cells themselves (no level), or sums of them."""

    level: str | None
    summing: Summing
    areas: pl.Series


@dataclass(frozen=True)
class Figures:
    """How a study's cells are written out.

    `totals_known` says that each area and stratum's total is an input, so that it bounds the cells.
    A trend study gives `sizes`, its denominators, and `counted` says which of those are real counts.
    With `totals_exact` false those inputs have errors of their own, so they bound the shares alone. `peopled` and
    `conditional` are as in `Summing` and `Estimand`.

    A composition over time gives its `periods`, which are then the first axis of its cells. A trend gives the `census`
    that its change is measured from, as cells of one period. No true cell is below the `floor`, and `households` is
    how many the census and the survey have seen in each.
    """

    results: Results
    settings: Study
    grid: Grid
    sample_sizes: Floats | None
    totals_known: bool = True
    sizes: Floats | None = None
    counted: Flags | None = None
    totals_exact: bool = True
    peopled: Flags | None = None
    conditional: bool = False
    periods: pl.Series | None = None
    census: Floats | None = None
    floor: Floats | None = None
    households: Floats | None = None

    def candidate(self, method: str, cells: Floats, **columns: Any) -> None:
        self._write(method, next(self._views()), cells, [], **columns)

    def estimands(self, cells: Floats) -> list[Estimand]:
        first, *rest = (
            one for view in self._views() for one in (*self._estimands(view, cells), *self._changes(view, cells))
        )
        return [replace(first, keeps_draws=not why_not_kept(self.settings, first.published.size)), *rest]

    def levels(self, cells: Floats) -> list[str | None]:
        """The level of each of the estimands."""
        return [
            view.level for view in self._views() for _ in (*self._estimands(view, cells), *self._changes(view, cells))
        ]

    def publish(
        self, method: str, cells: Floats, tally: Tally | None, explain: Callable[[], Stages], **columns: Any
    ) -> None:
        """Write cells and totals.

        `tally` starts with the sums of the estimands, in their order. Without one the intervals are null.
        """
        sums, used = iter(tally.sums if tally else []), tally.used if tally else 0
        if self.settings.evidence:
            columns |= self._steps(explain, cells)
        for view in self._views():
            estimands = self._estimands(view, cells) if tally else []
            intervals = [one.interval(next(sums), used, self.settings.confidence) for one in estimands]
            self._write(method, view, cells, intervals, **(columns if view.level is None else {}))
            if changes := self._changes(view, cells):
                # Totals that are given and exact have no estimand.
                figures = view.summing(cells)
                intervals = intervals or [Interval(0 * figures, figures, figures)] * bool(tally)
                ends = zip(changes, intervals[:1] + intervals[-1:], strict=False)
                self._write_changes(method, view, changes, [one.between(own, next(sums), used) for one, own in ends])
        self._write_draws(cells, tally)

    def _steps(self, explain: Callable[[], Stages], cells: Floats) -> dict[str, Floats]:
        """In people, or in shares where a trend has no counts."""
        view = next(self._views())
        try:
            stages = explain()
        except NotEstimableError:
            stages = {"raking": cells}
        unit = np.where(self._is_count(view), 1.0, self._denominators(view, cells))
        return {name: view.summing(one) / unit for name, one in contributions(stages).items()}

    def _write_draws(self, cells: Floats, tally: Tally | None) -> None:
        view, is_bounded = next(self._views()), self.totals_known and self.totals_exact
        estimates = view.summing(cells)
        kept = write_draw_set(
            self.results, self.settings, tally, estimates.size, conditional=self.conditional, is_bounded=is_bounded
        )
        if not (kept and tally):
            return
        rows = partial(rows_of, "draws", self._axes(view, self._periods), **self._context(view))
        households = None if self.households is None else view.summing(self.households)
        part = "count" if self.counted is None else np.where(self.counted, "count", "share")
        own = rows(estimate=estimates, part=part, floor=self.floor, households=households)
        self.results.add_rows(packed(own, [one.errors for one in tally.kept]))
        if self.sizes is not None:
            rest = rows(estimate=np.maximum(self.sizes - estimates, 0.0), part="rest")
            self.results.add_rows(packed(rest, rest_of(tally.kept, self.sizes), estimates.size))

    def _views(self) -> Iterator[_View]:
        grid = self.grid
        yield _View(None, Summing(peopled=self.peopled), grid.areas)
        stratified, by_category = grid.strata[0] != "", self.sizes is None
        sums = (
            [(True, False)] * stratified
            + [(True, True)] * by_category
            + [(False, True)] * (stratified and not self.totals_known)
        )
        for over_strata, over_categories in sums:
            yield _View("area", Summing(over_strata, over_categories, None, self.peopled), grid.areas)
        for level in self.settings.larger_levels():
            labels, groups = grid.groups(level)
            for over_strata, over_categories in [(False, False), *sums]:
                yield _View(level, Summing(over_strata, over_categories, groups, self.peopled), labels)

    def _denominators(self, view: _View, cells: Floats) -> Floats:
        return view.summing(cells).sum(axis=-2, keepdims=True) if self.sizes is None else view.summing(self.sizes)

    def _estimands(self, view: _View, cells: Floats) -> list[Estimand]:
        """One for the counts, and one more for the shares if the total is not known."""
        figures, bound = view.summing(cells), self._denominators(view, cells)
        households = None if self.households is None else view.summing(self.households)
        estimand = partial(Estimand, view.summing, figures, conditional=self.conditional, households=households)
        bounded = [] if view.summing.over_categories else [estimand(bound, as_shares=not self.totals_known)]
        floor = 0.0 if self.floor is None else view.summing(self.floor)
        return bounded if self.totals_known and self.totals_exact else [estimand(floor=floor), *bounded]

    def _changes(self, view: _View, cells: Floats) -> list[Change]:
        """The same for their change over time."""
        if len(self._periods) < 2:
            return []
        first = None if self.census is None else view.summing(self.census)
        change = partial(Change, view.summing, view.summing(cells), axis=-4 if self.sizes is None else -2, first=first)
        return [change(), *([] if view.summing.over_categories else [change(self._denominators(view, cells))])]

    @property
    def _periods(self) -> pl.Series:
        if self.sizes is not None:
            return self.grid.cells
        return pl.Series("period", []) if self.periods is None else self.periods

    def _axes(self, view: _View, periods: pl.Series) -> list[pl.Series]:
        strata = pl.Series("stratum", [""]) if view.summing.over_strata else self.grid.strata
        if self.sizes is not None:
            return [strata, periods, view.areas]
        categories = pl.Series("category", [""]) if view.summing.over_categories else self.grid.cells
        return [*([] if self.periods is None else [periods]), strata, categories, view.areas]

    def _is_count(self, view: _View) -> Floats:
        return np.ones(1) if self.counted is None else (view.summing((~self.counted).astype(float)) == 0) * 1.0

    def _write_changes(self, method: str, view: _View, changes: list[Change], intervals: list[Interval]) -> None:
        """A row's `term` says since when, and its `value` is that period."""
        periods, counted = self._periods, self._is_count(view)
        columns: dict[str, Floats] = {}
        if self.counted is not None:
            counted = np.stack([counted[:, 1:] * counted[:, :1], counted[:, 1:] * counted[:, :-1]])
        for number, (prefix, change) in enumerate(zip(("estimate", "share"), changes, strict=False)):
            parts = {"": change.changes} | {
                f"_{k}": one for k, one in (vars(intervals[number]) if intervals else {}).items()
            }
            columns |= {
                prefix + suffix: ratio(one, 1.0 if number else counted, np.nan) for suffix, one in parts.items()
            }
        starts = np.stack([np.full(len(periods) - 1, periods[0]), periods[:-1].to_numpy()])
        starts = starts[:, :, None, None, None] if self.sizes is None else starts[:, None, :, None]
        axes = [pl.Series("term", ["census", "previous"]), *self._axes(view, periods[1:])]
        self.results.add("change", axes, method=method, level=view.level or "area", value=starts, **columns)

    def _write(self, method: str, view: _View, cells: Floats, intervals: list[Interval], **columns: Any) -> None:
        summing = view.summing
        figures, bound = summing(cells), self._denominators(view, cells)

        def named(prefix: str, interval: Interval | None, divisor: Floats | float) -> dict[str, Floats]:
            parts = {"": figures} | (
                {f"_{part}": values for part, values in vars(interval).items()} if interval else {}
            )
            return {prefix + suffix: ratio(values, divisor, np.nan) for suffix, values in parts.items()}

        columns |= named("estimate", intervals[0] if intervals else None, self._is_count(view))
        if not summing.over_categories:
            columns |= named("share", intervals[-1] if intervals else None, bound)
        axes = self._axes(view, self._periods)
        self.results.add("cell", axes, method=method, level=view.level, **self._context(view), **columns)

    def _context(self, view: _View) -> dict[str, Any]:
        sizes = None if self.sample_sizes is None else replace(view.summing, peopled=None)(self.sample_sizes)
        return {"sample_size": sizes} | ({} if self.settings.over_time else {"period": self.results.period})
