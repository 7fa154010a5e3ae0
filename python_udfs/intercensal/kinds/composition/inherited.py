"""What a composition's populations inherit from the studies that gave its totals and its proxies."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Flags, Floats, ratio
from intercensal.kernels.composition.hierarchy import CompositionHierarchy, InheritedTotals
from intercensal.kernels.composition.year_draws import YearHierarchy
from intercensal.kernels.composition.years import Years
from intercensal.kernels.hierarchical import Coefficients, Posterior
from intercensal.kernels.inherited import Errors, Shift, in_logs, is_uncertain
from intercensal.kinds.grid import Grid
from intercensal.kinds.inherited import InputDraws
from intercensal.settings import Composition


@dataclass(frozen=True)
class Inheritance:
    """`draws` has the study's rows of stg_draws."""

    settings: Composition
    grid: Grid
    draws: pl.DataFrame

    def totals(self) -> InheritedTotals:
        return InheritedTotals(self._area_totals([]), self._category_totals([]))

    def shifts(self, hierarchy: CompositionHierarchy) -> list[Shift]:
        """The survey sets each category's level, and corrects the census as far as an area's own sample is trusted."""
        shifts = list(self._of_further_proxies(lambda number: hierarchy.each(lambda part: _slopes(part, number))))
        if (errors := self._in_logs(0)) is not None:
            followed = np.clip(hierarchy.each(Posterior.shrinkage_weights), 0.0, 1.0)
            shifts.append(Shift(errors - errors.mean(axis=-1, keepdims=True), 1 - followed))
        return shifts

    def totals_over_time(self, years: Years, periods: pl.Series, filled: Flags) -> InheritedTotals:
        """A total that was filled in errs as those around it do."""
        censuses = {period: one for period, one in self._censuses(years).items() if one is not None}
        given, areas = self._area_totals([periods]), None
        if given is not None or censuses:
            count = max(len(one) for one in (given, *censuses.values()) if one is not None)
            areas = np.zeros((count, *years.area_totals.shape), np.float32)
            if given is not None:
                areas[:] = self._dated(given, periods, "area_totals").take(range(count), 0, mode="wrap")
            areas[:, years.timeline.is_census] = 0.0
            for period, errors in censuses.items():
                areas[:, period] = errors.sum(axis=-2, keepdims=True).take(range(count), 0, mode="wrap")
            known = np.asarray(~filled.all(axis=(1, 2, 3)))
            relative = ratio(areas[:, known], years.area_totals[known])
            areas = np.einsum("pk,rk...->rp...", years.timeline.carried(known), relative) * years.area_totals
            areas = areas.astype(np.float32) if is_uncertain(years.area_totals, areas) else None
        categories = self._category_totals([periods])
        dated = None if categories is None else self._dated(categories, periods, "category_totals")
        return InheritedTotals(areas, dated, censuses)

    def shifts_over_time(self, hierarchy: YearHierarchy) -> list[Shift]:
        """The series goes from one census to the other, and so do their errors."""
        toward = hierarchy.terms.years.timeline.toward_closing[:, None, None, None]
        further = self._of_further_proxies(lambda number: hierarchy.by_period(_slopes(hierarchy.posterior, number)))
        pairs = [(self._in_logs(0), 1 - toward), (self._logs_of(self._closing, "area"), toward)]
        pairs += [(one.errors, np.asarray(one.weights)) for one in further]
        return [Shift(errors[:, None], weights) for errors, weights in pairs if errors is not None]

    @property
    def _closing(self) -> InputDraws:
        return InputDraws.of(self.draws, "closing_census")

    def _proxy(self, number: int) -> InputDraws:
        """Of several periods, the last."""
        rows = InputDraws.of(self.draws, f"proxies[{self.settings.names('proxies')[number]}]").rows
        return InputDraws(rows.filter(pl.col("period").eq_missing(pl.col("period").max())))

    def _censuses(self, years: Years) -> dict[int, Errors | None]:
        axes, closing = [self.grid.strata, self.grid.cells, self.grid.areas], years.timeline.closing
        return {0: self._proxy(0).errors(axes)} | ({} if closing is None else {closing: self._closing.errors(axes)})

    def _area_totals(self, periods: list[pl.Series]) -> Errors | None:
        errors = InputDraws.of(self.draws, "area_totals").errors([*periods, self.grid.strata, self.grid.areas])
        return None if errors is None else errors[..., None, :]

    def _category_totals(self, periods: list[pl.Series]) -> Errors | None:
        given = self.settings.category_totals
        places = self.grid.groups((given and given.level) or "all")[0]
        return InputDraws.of(self.draws, "category_totals").errors(
            [*periods, self.grid.strata, self.grid.cells, places]
        )

    def _dated(self, errors: Errors, periods: pl.Series, name: str) -> Errors:
        """An input without periods is of the study's `period`, or else of the last."""
        if InputDraws.of(self.draws, name).rows["period"].count():
            return errors
        own = periods == (periods[-1] if self.settings.period is None else self.settings.period)
        return errors * own.to_numpy()[:, None, None, None]

    def _in_logs(self, number: int) -> Errors | None:
        return self._logs_of(self._proxy(number), self.settings.proxies[number].level or "area")

    def _logs_of(self, given: InputDraws, level: str) -> Errors | None:
        places, groups = self.grid.groups(level)
        axes = [self.grid.strata, self.grid.cells, places]
        errors = given.errors(axes)
        return None if errors is None else in_logs(given.figures(axes), errors).take(groups, -1)

    def _of_further_proxies(self, slopes: Callable[[int], Floats]) -> Iterator[Shift]:
        for number in range(1, len(self.settings.proxies)):
            if (errors := self._in_logs(number)) is not None:
                yield Shift(errors - errors.mean(axis=-1, keepdims=True), slopes(number))


def _slopes(posterior: Posterior, number: int) -> Floats:
    """The slope on a further proxy in each layer, as cells."""
    slopes = np.zeros_like(posterior.linear)
    for term, cells in posterior.changes():
        if isinstance(term, Coefficients) and term.name == f"proxy {number}":
            feature = np.broadcast_to(term.features[:, :, 0], cells.shape)
            slopes += ratio(*((one * feature).sum(axis=(1, 2), keepdims=True) for one in (cells, feature)))
    return slopes
