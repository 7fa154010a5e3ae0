"""A mean study's cells, the means of its larger areas and their changes, each with its interval."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Floats
from intercensal.kernels.intervals import Change, Estimand, Interval, Summing
from intercensal.kernels.mean.intervals import Averaging, MeanEstimand
from intercensal.kernels.replicates import Tally
from intercensal.kinds.draws import packed, why_not_kept, write_draw_set
from intercensal.kinds.grid import Grid
from intercensal.kinds.results import Results, rows_of
from intercensal.settings import Mean


@dataclass(frozen=True)
class MeanFigures:
    """Cells are (1, period, area). `periods` are as they are written: null in a study that has none."""

    results: Results
    settings: Mean
    grid: Grid
    periods: pl.Series
    sample_sizes: Floats
    populations: Floats | None
    census: Floats | None
    census_period: int | None

    def candidate(self, method: str, cells: Floats) -> None:
        self._write(method, None, self.grid.areas, cells, None, sample_size=self.sample_sizes)

    def estimands(self, cells: Floats) -> list[Estimand]:
        first, *rest = (one for _, _, averaging in self._views() for one in self._estimands(averaging, cells))
        return [replace(first, keeps_draws=not why_not_kept(self.settings, cells.size)), *rest]

    def levels(self, cells: Floats) -> list[str | None]:
        return [level for level, _, averaging in self._views() for _ in self._estimands(averaging, cells)]

    def publish(self, method: str, cells: Floats, tally: Tally | None, **steps: Any) -> None:
        sums = iter(tally.sums if tally else [])
        for level, areas, averaging in self._views():
            own, *changes = self._estimands(averaging, cells)
            interval = own.interval(next(sums), tally.used, self.settings.confidence) if tally else None
            sizes = Summing(groups=averaging.groups)(self.sample_sizes)
            self._write(method, level, areas, own.published, interval, sample_size=sizes, **({} if level else steps))
            columns: dict[str, Any] = {"method": method, "level": level or "area"}
            for change in changes:
                assert isinstance(change, Change)
                limits = change.between(interval, next(sums), tally.used) if tally and interval else None
                self._write_change(change, limits, areas, columns)
            if self.census is not None:
                # The census is exact, so a change from it has the limits of the later figure.
                first, axes = averaging(self.census), [self.periods, areas]
                limits = interval and Interval(interval.rmse, interval.lower - first, interval.upper - first)
                since = np.nan if self.census_period is None else self.census_period
                figures = {name: one[0] for name, one in _named(own.published - first, limits).items()}
                rows = rows_of("change", axes, term="census", value=since, **columns, **figures)
                self.results.add_rows(one.filter(one["estimate"].is_valid()) for one in rows)
        self._write_draws(cells, tally)

    def _views(self) -> Iterator[tuple[str | None, pl.Series, Averaging]]:
        yield None, self.grid.areas, Averaging()
        for level in self.settings.larger_levels():
            labels, groups = self.grid.groups(level)
            yield level, labels, Averaging(groups=groups, populations=self.populations)

    def _estimands(self, averaging: Averaging, cells: Floats) -> list[Estimand]:
        own = MeanEstimand(averaging, averaging(cells), on_logs=self.settings.transform == "log")
        return [own, *[Change(averaging, own.published, axis=-2)] * (len(self.periods) > 1)]

    def _write(
        self, method: str, level: str | None, areas: pl.Series, cells: Floats, interval: Interval | None, **columns: Any
    ) -> None:
        """A larger area with nobody in it has no mean, and no row."""
        axes = [self.grid.strata, self.periods, areas]
        rows = rows_of("cell", axes, method=method, level=level, **_named(cells, interval), **columns)
        self.results.add_rows(one.filter(one["estimate"].is_valid()) if level else one for one in rows)

    def _write_change(self, change: Change, limits: Interval | None, areas: pl.Series, columns: dict[str, Any]) -> None:
        """Without a census, the first period stands in for one."""
        periods, kept = self.periods, slice(int(self.census is not None), None)
        starts = np.stack([np.full(len(periods) - 1, periods[0]), periods[:-1].to_numpy()])[kept, None, :, None]
        axes = [pl.Series("term", ["census", "previous"][kept]), self.grid.strata, periods[1:], areas]
        figures = {name: one[kept] for name, one in _named(change.changes, limits).items()}
        self.results.add("change", axes, value=starts, **columns, **figures)

    def _write_draws(self, cells: Floats, tally: Tally | None) -> None:
        if write_draw_set(self.results, self.settings, tally, cells.size, conditional=True, is_bounded=True) and tally:
            rows = rows_of(
                "draws",
                [self.grid.strata, self.periods, self.grid.areas],
                estimate=cells,
                part="log_mean" if self.settings.transform == "log" else "mean",
                households=self.populations,
                sample_size=self.sample_sizes,
            )
            self.results.add_rows(packed(rows, [one.errors for one in tally.kept], signed=True))


def _named(figures: Floats, interval: Interval | None) -> dict[str, Floats]:
    parts = vars(interval) if interval else {}
    return {"estimate": figures} | {
        f"estimate_{name}": np.broadcast_to(one, figures.shape) for name, one in parts.items()
    }
