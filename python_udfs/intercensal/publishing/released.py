"""Reads one study's current release as it may be published, arranged by area for maps and profiles."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from intercensal.common import sql
from intercensal.publishing.notices import withdrawal_in_words
from intercensal.publishing.outgoing import Outgoing
from intercensal.settings import Disclosure, Study, restore
from intercensal.warehouse.definitions import macro

KEYS = ("period", "stratum", "category")
# The endings of the columns that hold a figure and the two limits of its interval.
WITH_LIMITS = ("", "_lower", "_upper")


@dataclass(frozen=True)
class CoordinateSystem:
    """The system of a study's places. `definition` is well-known text, a code such as EPSG:27700, or "" if unknown."""

    in_degrees: bool
    definition: str = ""


@dataclass(frozen=True)
class Released:
    """One study of an edition that has passed the disclosure gate. `release` is its current row of `releases`."""

    edition: Outgoing
    release: dict[str, Any]

    @cached_property
    def settings(self) -> Study:
        return restore(self.release["settings"])

    @cached_property
    def withholds(self) -> bool:
        """Whether a figure that is absent may have been withheld."""
        withheld = f"from {self.rows_of('figures')} where release = {self.release['release']} and is_withheld limit 1"
        return bool(self.rule.withhold_below or self.rule.withhold_cv_above or self.edition.rows(withheld))

    @property
    def rule(self) -> Disclosure:
        return self.edition.rules[self.release["study"]]

    @property
    def notices(self) -> list[str]:
        """What readers must be told: the release's note, its caveat, and the study's withdrawals."""
        withdrawn = [release for release in self.edition.withdrawn if release["study"] == self.release["study"]]
        return [*filter(None, (self.release["note"], self.release["caveat"])), *map(withdrawal_in_words, withdrawn)]

    @cached_property
    def areas(self) -> pl.DataFrame:
        """The rows of area_lookup, each with its `outline` as well-known binary, and its centre as `east`, `north`."""
        return self.query(f"""
            select lookup.*, coalesce(longitude, x) as east, coalesce(latitude, y) as north, outline
            from {self.rows_of("area_lookup")} as lookup
            left join (select area, shape from {self.stored_rows_of("areas")}) using (area)
            left join stored_shapes using (shape)
            order by area
        """)

    def groups(self) -> list[pl.Series]:
        """Return a column for each level of larger areas, with the label of the one that each area lies in."""
        by_area = [json.loads(text or "{}") for text in self.areas["groups"]]
        levels = sorted({level for labels in by_area for level in labels})
        return [pl.Series(level, [labels.get(level) for labels in by_area], pl.String) for level in levels]

    @property
    def has_shapes(self) -> bool:
        return self.areas["outline"].is_not_null().any()

    @cached_property
    def system(self) -> CoordinateSystem | None:
        """The coordinate system of the shapes, or else of the centres. None if the study has neither."""
        if self.has_shapes:
            return CoordinateSystem(
                *self.query(f"select in_degrees, definition from {self.stored_rows_of('coordinate_systems')}").row(0)
            )
        in_degrees = self.areas["longitude"].is_not_null().any()
        return CoordinateSystem(in_degrees) if self.areas["east"].count() else None

    def cells(self) -> pl.DataFrame:
        """Return the cells and their sums within each area, with the census's figures and the change since then.

        A key that is summed over is null. The change is in the share or the mean. For a study that corrects a census,
        it is the fraction that the estimate adds to the census count.
        """
        over_time = self.settings.over_time
        # The level 'area' marks a sum within one area. A study of one period has its period set to null.
        cells = f"""
            select * replace (if({over_time}, period, null) as period) from (
                select *, true as is_cell from {self.rows_of("estimates")}
                union all by name
                select *, false as is_cell from {self.rows_of("totals")}
                where level = 'area' and (category is not null or {self.settings.corrects_census})
            )
        """
        changes = f"select * from {self.rows_of('changes')} where level = 'area' and since = 'census'"
        change_columns = ", ".join(f"{self._change(end)} as change{end}" for end in WITH_LIMITS)
        return self.query(f"""
            with cells as ({cells}), census as ({self._census()})
            select
                *,
                {change_direction()} as change_direction
            from (
                select
                    cells.* exclude (study, release, method, area_name, level),
                    census_count, census_share, census_total,
                    {change_columns}
                from cells
                left join census on {same_keys("cells", "census", "area", "stratum", "category")}
                left join ({changes}) as changes on {same_keys("cells", "changes", "area", *KEYS)}
            )
        """)

    def _change(self, end: str) -> str:
        """Return the SQL of a cell's change since the census, or with an `end` of that limit of its interval."""
        if self.settings.over_time:
            return f"changes.{self.settings.measure.change_column}{end}"
        if self.settings.corrects_census:
            return f"estimate{end} / nullif(census_count, 0) - 1"
        return f"share{end} - census_share"

    def _census(self) -> str:
        """Return a select of the census's count, share and total for each cell. It may read the table `cells`."""
        if self.settings.is_series_of_tables:
            # Such a series has its census among its cells.
            period = json.loads(self.release["settings"])["census_period"]
            return f"""
                select
                    area, stratum, category, estimate as census_count, share as census_share,
                    max(estimate / nullif(share, 0)) over (partition by area, stratum) as census_total
                from cells where period = {period}
            """
        # A cell that the census leaves out is zero, which is too small to show if any size is.
        absent = "null" if self.withholds else "0"
        return f"""
            with counted as {self.stored_rows_of("censuses")},
            grid as (
                from (select area, stratum, max(total) as total from counted group by all),
                    (select distinct category from counted)
            ),
            given as (
                select grid.*, if(counted.area is null, {absent}, counted.count) as people
                from grid left join counted on {same_keys("grid", "counted", "area", "stratum", "category")}
            )
            select
                area, stratum, category, if(count(people) = count(*), sum(people), null) as census_count,
                if(grouping(category) = 0 and count(total) = count(*), sum(total), null) as census_total,
                census_count / nullif(census_total, 0) as census_share
            from given
            group by area, cube (stratum, category)
            -- A key that the census lacks is null already, and the sum over it would be the same row again.
            qualify row_number() over (partition by area, stratum, category order by grouping(category)) = 1
        """

    def rows_of(self, table: str) -> str:
        """Return a subquery of this study's rows of a table."""
        return f"(from {table} where study = {sql.text(self.release['study'])})"

    def stored_rows_of(self, table: str) -> str:
        """Return a subquery of this release's rows of `stored_<table>`, which only the report and map files read."""
        return f"(from {self.rows_of(f'stored_{table}')} where release = {self.release['release']})"

    def query(self, text: str) -> pl.DataFrame:
        return pl.DataFrame(self.edition.connection.sql(text).to_arrow_table())


def change_direction() -> str:
    """Return the SQL of the direction of the column `change`. One that is known to be zero is given no direction."""
    return f"nullif({macro('direction', 'change_lower', 'change_upper')}, 'none')"


def same_keys(left: str, right: str, *keys: str) -> str:
    """Return a condition that joins two tables on these keys, in which null matches null."""
    return " and ".join(f"{left}.{key} is not distinct from {right}.{key}" for key in keys)


def in_reading_order(labels: pl.Series) -> list[Any]:
    """Return the distinct labels as a person would sort them: 5-15 before 16+. Null, which labels a sum, is first."""
    keys = [pl.col(labels.name)]
    if labels.dtype == pl.String:
        leading_text = pl.col(labels.name).str.extract(r"^(\D*)")
        first_number = pl.col(labels.name).str.extract(r"([0-9]+)").cast(pl.Float64)
        keys = [leading_text, first_number, *keys]
    return labels.unique().to_frame().sort(keys).to_series().to_list()
