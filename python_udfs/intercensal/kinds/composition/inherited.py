"""The errors that a composition inherits from the earlier studies that gave its totals and its proxies.

An input's errors are its draws less its estimates, as (draw, ...). Those of totals move the totals of each replicate.
Those of a proxy become a `Shift`: errors in its logs, with the weights with which they pass to the logs of the cells.
"""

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
    """Reads the inherited errors from `draws`, the study's rows of stg_draws.

    An exact input has None for its errors.
    """

    settings: Composition
    grid: Grid
    draws: pl.DataFrame

    def totals(self) -> InheritedTotals:
        """The errors of the area totals and the category totals, in a study of one period."""
        return InheritedTotals(self._area_total_errors([]), self._category_total_errors([]))

    def shifts(self, hierarchy: CompositionHierarchy) -> list[Shift]:
        """The proxies' errors, in a study of one period.

        The survey sets each category's level, so the census's errors count only as differences between areas, and only
        as far as an area does not follow its own sample.
        """
        shifts = list(self._further_proxy_shifts(lambda position: hierarchy.each(lambda fit: _slopes(fit, position))))
        census_errors = self._proxy_log_errors(0)
        if census_errors is not None:
            follows_sample = np.clip(hierarchy.each(Posterior.shrinkage_weights), 0.0, 1.0)
            shifts.append(Shift(census_errors - census_errors.mean(axis=-1, keepdims=True), 1 - follows_sample))
        return shifts

    def totals_over_time(self, years: Years, periods: pl.Series, is_filled: Flags) -> InheritedTotals:
        """The errors of a series' totals and censuses. `is_filled` marks the area totals that were not given."""
        censuses = self._census_errors(years)
        categories = self._category_total_errors([periods])
        if categories is not None:
            categories = self._in_own_period(categories, periods, "category_totals")
        return InheritedTotals(self._area_errors_over_time(years, periods, is_filled, censuses), categories, censuses)

    def shifts_over_time(self, hierarchy: YearHierarchy) -> list[Shift]:
        """The proxies' errors in a series.

        It passes from one census to the other, and so do the weights of their errors.
        """
        toward_closing = hierarchy.terms.years.timeline.toward_closing[:, None, None, None]
        closing_errors = self._log_errors(self._closing_draws, "area")
        weighted = [(self._proxy_log_errors(0), 1 - toward_closing), (closing_errors, toward_closing)]
        further = self._further_proxy_shifts(
            lambda position: hierarchy.by_period(_slopes(hierarchy.posterior, position))
        )
        weighted += [(shift.errors, np.asarray(shift.weights)) for shift in further]
        return [Shift(errors[:, None], weights) for errors, weights in weighted if errors is not None]

    def _area_errors_over_time(
        self, years: Years, periods: pl.Series, is_filled: Flags, censuses: dict[int, Errors]
    ) -> Errors | None:
        """The errors of each period's area totals. At a census they are the census's own.

        A total that was filled in has the relative errors of the periods around it.
        """
        given = self._area_total_errors([periods])
        sources = list(censuses.values()) if given is None else [given, *censuses.values()]
        if not sources:
            return None
        # An input with fewer draws than another starts over.
        draws = range(max(map(len, sources)))
        errors = np.zeros((len(draws), *years.area_totals.shape), np.float32)
        if given is not None:
            errors[:] = self._in_own_period(given, periods, "area_totals").take(draws, 0, mode="wrap")
        errors[:, years.timeline.is_census] = 0.0
        for period, of_cells in censuses.items():
            errors[:, period] = of_cells.sum(axis=-2, keepdims=True).take(draws, 0, mode="wrap")
        is_known = np.asarray(~is_filled.all(axis=(1, 2, 3)))
        relative = ratio(errors[:, is_known], years.area_totals[is_known])
        carried = np.einsum("pk,rk...->rp...", years.timeline.carried(is_known), relative) * years.area_totals
        return carried.astype(np.float32) if is_uncertain(years.area_totals, carried) else None

    @property
    def _closing_draws(self) -> InputDraws:
        return InputDraws.of(self.draws, "closing_census")

    def _proxy_draws(self, position: int) -> InputDraws:
        """The draws of the proxy at this position in `proxies`. If it has several periods, those of the last."""
        rows = InputDraws.of(self.draws, f"proxies[{self.settings.names('proxies')[position]}]").rows
        return InputDraws(rows.filter(pl.col("period").eq_missing(pl.col("period").max())))

    def _census_errors(self, years: Years) -> dict[int, Errors]:
        """The errors of the cells of each census that has any, by its period's position in the series."""
        axes = [self.grid.strata, self.grid.cells, self.grid.areas]
        by_period = {0: self._proxy_draws(0).errors(axes)}
        if years.timeline.closing is not None:
            by_period[years.timeline.closing] = self._closing_draws.errors(axes)
        return {period: errors for period, errors in by_period.items() if errors is not None}

    def _area_total_errors(self, leading_axes: list[pl.Series]) -> Errors | None:
        errors = InputDraws.of(self.draws, "area_totals").errors([*leading_axes, self.grid.strata, self.grid.areas])
        return None if errors is None else errors[..., None, :]

    def _category_total_errors(self, leading_axes: list[pl.Series]) -> Errors | None:
        given = self.settings.category_totals
        larger_areas, _ = self.grid.groups((given and given.level) or "all")
        axes = [*leading_axes, self.grid.strata, self.grid.cells, larger_areas]
        return InputDraws.of(self.draws, "category_totals").errors(axes)

    def _in_own_period(self, errors: Errors, periods: pl.Series, name: str) -> Errors:
        """An input without periods is of the study's `period`, or else of the last.

        Its errors are zero in the others.
        """
        if InputDraws.of(self.draws, name).rows["period"].count():
            return errors
        is_its_period = periods == (periods[-1] if self.settings.period is None else self.settings.period)
        return errors * is_its_period.to_numpy()[:, None, None, None]

    def _proxy_log_errors(self, position: int) -> Errors | None:
        return self._log_errors(self._proxy_draws(position), self.settings.proxies[position].level or "area")

    def _log_errors(self, given: InputDraws, level: str) -> Errors | None:
        """The errors of the logs of a table's counts. Each area takes those of its larger area at this level."""
        larger_areas, groups = self.grid.groups(level)
        axes = [self.grid.strata, self.grid.cells, larger_areas]
        errors = given.errors(axes)
        return None if errors is None else in_logs(given.figures(axes), errors).take(groups, -1)

    def _further_proxy_shifts(self, slopes_on: Callable[[int], Floats]) -> Iterator[Shift]:
        """The errors of each proxy after the census, weighted by the model's slopes on the proxy at that position."""
        for position in range(1, len(self.settings.proxies)):
            errors = self._proxy_log_errors(position)
            if errors is not None:
                yield Shift(errors - errors.mean(axis=-1, keepdims=True), slopes_on(position))


def _slopes(posterior: Posterior, position: int) -> Floats:
    """The model's slope on the proxy at this position, in each layer, spread over the cells."""
    slopes = np.zeros_like(posterior.linear)
    for term, cells in posterior.changes():
        if isinstance(term, Coefficients) and term.name == f"proxy {position}":
            feature = np.broadcast_to(term.features[:, :, 0], cells.shape)
            products = (cells * feature).sum(axis=(1, 2), keepdims=True)
            slopes += ratio(products, (feature * feature).sum(axis=(1, 2), keepdims=True))
    return slopes
