"""The rows of a composition over time as the kernels' arrays, with one set of tables for each period."""

from dataclasses import replace

import numpy as np
import polars as pl

from intercensal.common.problems import RefusalError
from intercensal.kernels.arrays import Flags, Floats
from intercensal.kernels.composition.tables import Tables
from intercensal.kernels.composition.years import Years
from intercensal.kernels.timeline import Timeline
from intercensal.kinds.composition.arrays import CompositionRows, check_margins_can_be_met, to_tables
from intercensal.kinds.composition.surveys import without_impossible_respondents
from intercensal.kinds.evidence import fold_weights
from intercensal.kinds.grid import Grid, in_stratum
from intercensal.kinds.results import Results
from intercensal.settings import Composition


def split_by_period(settings: Composition, rows: CompositionRows, periods: pl.Series) -> list[CompositionRows]:
    """The rows of each period: its totals, its wave, and each proxy as of the nearest period that it has."""
    margins = rows.margins.partition_by("period", as_dict=True)
    waves = rows.survey.partition_by("period", as_dict=True)
    proxies = rows.proxies.filter(is_closing=False).partition_by("position", "period", as_dict=True)

    def nearest_proxy(position: int, period: int) -> pl.DataFrame:
        dates = [date for proxy, date in proxies if proxy == position]
        # The quarter makes the earlier of two periods win where they are as near.
        return proxies[position, min(dates, key=lambda date: abs((period if date is None else date) - period + 0.25))]

    return [
        replace(
            rows,
            margins=margins[(period,)],
            survey=waves.get((period,), rows.survey.clear()),
            proxies=pl.concat(nearest_proxy(position, period) for position in range(len(settings.proxies))),
        )
        for period in periods
    ]


def to_years(
    results: Results, settings: Composition, rows: CompositionRows, by_period: list[CompositionRows], periods: pl.Series
) -> Years:
    """Each period's tables, and those of any closing census. Refuses totals and censuses that cannot be met."""
    grid, tables = rows.grid, []
    for period_rows in by_period:
        tables.append(without_impossible_respondents(results, grid, to_tables(settings, period_rows)))
        if not tables[-1].totals_from_survey:
            check_margins_can_be_met(settings, grid, tables[-1])
    timeline, closed = Timeline(len(periods)), None
    closing_rows = rows.proxies.filter(is_closing=True)
    if closing_rows.height:
        timeline = Timeline(len(periods), closing_rows["period"][0] - periods[0])
        closed = _closing_tables(settings, closing_rows, by_period[-1], tables[0])
        _check_census(grid, closed, "closing_census")
    _check_census(grid, tables[0], by_period[0].proxies.filter(position=0)["input"][0])
    return Years(tables, timeline, closed)


def _closing_tables(settings: Composition, closing_rows: pl.DataFrame, last: CompositionRows, first: Tables) -> Tables:
    """The last period's tables with the closing census in place of the first, and no survey.

    An area that has emptied keeps the shares of the first census.
    """
    as_census = closing_rows.with_columns(pl.col("position") * 0)
    proxies = pl.concat([as_census, last.proxies.filter(pl.col("position") > 0)])
    closed = to_tables(settings, replace(last, proxies=proxies, survey=last.survey.clear()))
    is_empty = closed.proxy_unknown.all(axis=1, keepdims=True)
    return replace(
        closed,
        proxy_shares=np.where(is_empty, first.proxy_shares, closed.proxy_shares),
        proxy_unknown=np.where(is_empty, first.proxy_unknown, closed.proxy_unknown),
    )


def _check_census(grid: Grid, census: Tables, name: str) -> None:
    """Refuse a census that has people in a structural zero, because the series could not meet it."""
    forbidden = np.argwhere(~census.allowed & ~census.proxy_unknown & (census.proxy_counts > 0)).tolist()
    if forbidden:
        stratum, category, area = forbidden[0]
        raise RefusalError(
            "impossible_margins",
            f'{name} has people in the category "{grid.cells[category]}" of the area "{grid.areas[area]}"'
            f"{in_stratum(grid, stratum)}, which structural_zeros forbids. A series meets its censuses: "
            "recode those people, or declare fewer zeros.",
            input=name,
        )


def filled_totals(by_period: list[CompositionRows]) -> Flags:
    """Which area totals were filled in from other periods, as (period, stratum, 1, area)."""
    flags = [rows.grid.array(rows.margins.drop_nulls("area"), "is_filled", without=["category"]) for rows in by_period]
    return np.stack(flags) > 0


def cluster_weights_by_period(by_period: list[CompositionRows]) -> Floats | None:
    """Each cell's weight in each fold of clusters, as (fold, period, ...). None for a survey without clusters."""
    weights = [fold_weights(rows.grid, rows.survey) for rows in by_period]
    some_wave = next((wave for wave in weights if wave is not None), None)
    if some_wave is None:
        return None
    return np.stack([np.zeros_like(some_wave) if wave is None else wave for wave in weights], axis=1)
