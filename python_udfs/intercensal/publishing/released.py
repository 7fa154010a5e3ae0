"""One study's latest release as it may be published, arranged by area for maps and profiles."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from intercensal.common import sql
from intercensal.publishing.notices import withdrawal_in_words
from intercensal.publishing.outgoing import Outgoing
from intercensal.settings import Disclosure, Study, restore

KEYS = ("period", "stratum", "category")
DIRECTION = """
    case when change_lower > 1e-6 then 'up' when change_upper < -1e-6 then 'down'
        when change_upper > change_lower then 'unclear' end
"""


@dataclass(frozen=True)
class CoordinateSystem:
    """`definition` is well-known text, a code such as EPSG:27700, or "" if the input named none."""

    in_degrees: bool
    definition: str = ""


@dataclass(frozen=True)
class Released:
    figures: Outgoing
    release: dict[str, Any]

    @cached_property
    def settings(self) -> Study:
        return restore(self.release["settings"])

    @cached_property
    def withholds(self) -> bool:
        """Whether a figure that is absent may have been withheld."""
        own = f"from {self.own('figures')} where release = {self.release['release']} and is_withheld limit 1"
        return bool(self.rule.withhold_below or self.rule.withhold_cv_above or self.figures.rows(own))

    @property
    def rule(self) -> Disclosure:
        return self.figures.rules[self.release["study"]]

    @property
    def notices(self) -> list[str]:
        """What readers must be told: the release's note, any doubt of it, and the study's withdrawals."""
        own = [withdrawal_in_words(one) for one in self.figures.withdrawn if one["study"] == self.release["study"]]
        return [*filter(None, (self.release["note"], self.release["caveat"])), *own]

    @cached_property
    def areas(self) -> pl.DataFrame:
        """The rows of area_lookup, each with its `outline` as well-known binary, and its centre as `east`, `north`."""
        return self.query(f"""
            select lookup.*, coalesce(longitude, x) as east, coalesce(latitude, y) as north, outline
            from {self.own("area_lookup")} as lookup
            left join (select area, shape from {self.stored("areas")}) using (area)
            left join stored_shapes using (shape)
            order by area
        """)

    @property
    def has_shapes(self) -> bool:
        return self.areas["outline"].is_not_null().any()

    @cached_property
    def system(self) -> CoordinateSystem | None:
        """That of the shapes, or else of the centres. None if the study has neither."""
        if self.has_shapes:
            return CoordinateSystem(
                *self.query(f"select in_degrees, definition from {self.stored('coordinate_systems')}").row(0)
            )
        return CoordinateSystem(self.areas["longitude"].is_not_null().any()) if self.areas["east"].count() else None

    def cells(self) -> pl.DataFrame:
        """Cells and their sums within an area, each with its census and its change since. A summed key is null.

        The change is that of the share or the mean, or the part that the study adds to a census that it corrects.
        """
        over_time = self.settings.over_time
        cells = f"""
            select * replace (if({over_time}, period, null) as period) from (
                select *, true as is_cell from {self.own("estimates")}
                union all by name
                select *, false as is_cell from {self.own("totals")}
                where level = 'area' and (category is not null or {self.settings.corrects_census})
            )
        """
        changes = f"select * from {self.own('changes')} where level = 'area' and since = 'census'"
        ends = ("", "_lower", "_upper")
        if over_time:
            found = [f"changes.{'' if self.settings.is_mean else 'share_'}change{end}" for end in ends]
        elif self.settings.corrects_census:
            found = [f"estimate{end} / nullif(census_count, 0) - 1" for end in ends]
        else:
            found = [f"share{end} - census_share" for end in ends]
        return self.query(f"""
            with cells as ({cells}), census as ({self._census()})
            select
                *,
                {DIRECTION} as change_direction
            from (
                select
                    cells.* exclude (study, release, method, area_name, level),
                    census_count, census_share, census_total,
                    {", ".join(f"{one} as change{end}" for one, end in zip(found, ends, strict=True))}
                from cells
                left join census on {same_keys("cells", "census", "area", "stratum", "category")}
                left join ({changes}) as changes on {same_keys("cells", "changes", "area", *KEYS)}
            )
        """)

    def _census(self) -> str:
        if (period := getattr(self.settings, "census_period", None)) is not None and not self.settings.is_proportion:
            return f"""
                select
                    area, stratum, category, estimate as census_count, share as census_share,
                    max(estimate / nullif(share, 0)) over (partition by area, stratum) as census_total
                from cells where period = {period}
            """
        # A cell that the census leaves out is zero, which is too small to show if any size is.
        absent = "null" if self.withholds else "0"
        return f"""
            with counted as {self.stored("censuses")},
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

    def own(self, table: str) -> str:
        return f"(from {table} where study = {sql.text(self.release['study'])})"

    def stored(self, table: str) -> str:
        return f"(from {self.own(f'stored_{table}')} where release = {self.release['release']})"

    def query(self, text: str) -> pl.DataFrame:
        return pl.DataFrame(self.figures.connection.sql(text).to_arrow_table())


def same_keys(left: str, right: str, *keys: str) -> str:
    return " and ".join(f"{left}.{key} is not distinct from {right}.{key}" for key in keys)


def in_reading_order(labels: pl.Series) -> list[Any]:
    """The distinct labels as a person would sort them: 5-15 before 16+. A sum, whose label is null, comes first."""
    distinct = labels.unique()
    text = pl.col(labels.name).cast(pl.String)
    words = [text.str.extract(r"^(\D*)"), text.str.extract(r"([0-9]+)").cast(pl.Float64)] * (labels.dtype == pl.String)
    return distinct.to_frame().sort([*words, labels.name]).to_series().to_list()
