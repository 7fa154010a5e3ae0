"""Applies `protect` to the table `figures` that `disclosure.py` makes: its rows as the kernel's tables, and back."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import duckdb
import numpy as np
import polars as pl

from intercensal.common import sql
from intercensal.kernels.arrays import Integers
from intercensal.kernels.suppression import Table, suppress
from intercensal.settings import Study, restore
from intercensal.warehouse.definitions import label_separator

_CELL = ("study", "release", "level", "area", "stratum", "category", "period")


def withhold_complements(connection: duckdb.DuckDBPyConnection, queries: Mapping[str, str]) -> None:
    def frame(query: str) -> pl.DataFrame:
        return pl.DataFrame(connection.sql(query).to_arrow_table())

    releases = frame(f"""
        select study, release, settings from ({queries["releases"]})
        semi join (from figures where is_withheld) using (study, release)
        semi join (from rules where protect) using (study)
    """)
    for study, release, settings in releases.iter_rows():
        own = f"study = {sql.text(study)} and release = {release}"
        rows = frame(f"""
            select
                number, level, area, stratum, category, coalesce(period, 0) as period,
                coalesce(estimate, share, 0) as value, is_withheld
            from figures where {own} and is_published
        """)
        lookup = frame(f"select area, groups from ({queries['stored_areas']}) where {own}")
        # A release of an earlier version kept no inputs, so the study's other releases speak for it.
        inputs = frame(f"select distinct described from ({queries['inputs']}) where study = {sql.text(study)}")
        further = _further_rows(rows, lookup, restore(settings), [json.loads(one) for one in inputs["described"]])
        connection.register("further", further.to_frame().to_arrow())
        same = " and ".join(f"figures.{key} is not distinct from chosen.{key}" for key in _CELL)
        connection.execute(f"""
            update figures set is_withheld = true
            from (select {", ".join(_CELL)} from figures semi join further using (number)) as chosen where {same}
        """)
        connection.unregister("further")


@dataclass(frozen=True)
class _Layout:
    """Each period's areas count as areas of their own, since nothing is added up over periods."""

    cells: pl.DataFrame
    areas: pl.DataFrame
    dimensions: list[str]

    def groups(self, level: str | None) -> tuple[pl.DataFrame, Integers] | None:
        """The level's (period, area), and each area's number among them. None if the release does not say."""
        if level in (None, "area", "all"):
            label = pl.lit("all") if level == "all" else pl.col("area")
        else:
            label = pl.lit(
                pl.Series([json.loads(one or "{}").get(level) for one in self.areas["groups"]], dtype=pl.String)
            )
        own = self.areas.select("period", area=label)
        if own["area"].null_count():
            return None
        labels = own.unique().sort("period", "area").with_row_index("group")
        return labels, own.join(labels, on=["period", "area"], maintain_order="left")["group"].to_numpy().astype(
            np.intp
        )

    def shape(self, labels: pl.DataFrame, kept: list[bool]) -> list[int]:
        sizes = (self.cells[name].n_unique() if has else 1 for name, has in zip(self.dimensions, kept, strict=True))
        return [labels.height, *sizes]

    def index(self, rows: pl.DataFrame, labels: pl.DataFrame) -> tuple[np.ndarray, ...]:
        groups = rows.join(labels, on=["period", "area"], how="left", maintain_order="left")["group"]
        own = (
            self.cells[name].unique().sort().search_sorted(rows[name]).to_numpy() * rows[name].is_not_null().to_numpy()
            for name in self.dimensions
        )
        return groups.to_numpy(), *own


def _further_rows(rows: pl.DataFrame, lookup: pl.DataFrame, settings: Study, inputs: list[dict[str, Any]]) -> pl.Series:
    """The numbers of the rows to withhold."""
    roles = ["stratum", *(settings.dimension_names() or ["category"])]
    dimensions, parts = [f"label {k}" for k in range(len(roles))], pl.col("category").str.split(label_separator())
    labels = [parts.list.get(k) for k in range(len(roles) - 1)] if settings.dimension_names() else [pl.col("category")]
    rows = rows.with_columns(**dict(zip(dimensions, [pl.col("stratum"), *labels], strict=True)))
    cells = rows.filter(pl.col("level").is_null())
    areas = cells.select("period", "area").unique().join(lookup, on="area", how="left").sort("period", "area")
    layout = _Layout(cells, areas, dimensions)
    groups_of, tables, further = cache(layout.groups), [], []
    views = rows.with_columns(by_stratum=pl.col("stratum").is_not_null(), by_category=pl.col("category").is_not_null())
    views = views.sort("level", "by_stratum", "by_category")
    for (level, by_stratum, by_category), own in views.group_by(
        "level", "by_stratum", "by_category", maintain_order=True
    ):
        if (found := groups_of(level)) is None:
            further.append(own["number"])
            continue
        shape, index = layout.shape(found[0], [by_stratum, *[by_category] * len(labels)]), layout.index(own, found[0])
        values, is_withheld = np.full(shape, np.nan), np.zeros(shape, dtype=bool)
        values[index], is_withheld[index] = own["value"], own["is_withheld"]
        shared_over = tuple(range(2, len(shape))) if by_category else ()
        tables.append((Table(found[1], values, is_withheld, shared_over), own["number"], index))
    known = []
    for level, given in sorted(set(_margins(settings, inputs))):
        if (found := groups_of(level)) is not None:
            shape = layout.shape(found[0], [role in given for role in roles])
            known.append(Table(found[1], np.ones(shape), np.zeros(shape, dtype=bool), is_known=True))
    suppress(tables[0][0], [*(table for table, _, _ in tables[1:]), *known])
    further += [numbers.filter(table.is_withheld[index] & ~table.is_primary[index]) for table, numbers, index in tables]
    return pl.concat(further)


def _margins(settings: Study, inputs: list[dict[str, Any]]) -> Iterator[tuple[str, tuple[str, ...]]]:
    """The level and the roles of each total that the study was given."""
    declared = settings.declared_inputs()
    for one in inputs:
        if one["setting"] in declared and declared[one["setting"]].is_met:
            yield one["level"] or "area" if "area" in one["found"] else "all", tuple(one["found"])
