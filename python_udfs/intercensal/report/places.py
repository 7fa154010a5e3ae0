"""A study's areas and its larger areas, numbered together as places, and the figures of each."""

import json
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from intercensal.publishing.released import DIRECTION, KEYS, same_keys
from intercensal.report.study import Reported
from intercensal.warehouse.definitions import macro

STEPS = tuple(f"step_{step}" for step in macro("explanation_steps"))
REVISIONS = tuple(name.replace("step_", "revision_") for name in STEPS)
_ENDS = ("", "_lower", "_upper")


@dataclass(frozen=True)
class PlaceFigures:
    study: Reported

    @cached_property
    def homes(self) -> pl.DataFrame:
        """Each area's `label` at each `level`, of which the last is all."""
        areas = self.study.areas
        groups = [json.loads(one or "{}") for one in areas["groups"]]
        levels = sorted({level for one in groups for level in one})
        labels = {level: [one.get(level) for one in groups] for level in levels} | {"all": ["all"] * areas.height}
        each = (
            areas.select("area", level=pl.lit(level), label=pl.Series(own, dtype=pl.String))
            for level, own in labels.items()
        )
        return pl.concat(each)

    @cached_property
    def listed(self) -> pl.DataFrame:
        """Rows of place, level, area and area_name. The areas come first, and have the level area."""
        larger = (
            self.homes.drop_nulls()
            .select("level", area="label")
            .unique()
            .sort(pl.col("level") == "all", "level", "area")
        )
        own = self.study.areas.select(level=pl.lit("area"), area="area", area_name="area_name")
        return pl.concat([own, larger], how="diagonal").with_row_index("place").cast({"place": pl.Int64})

    @cached_property
    def parents(self) -> dict[str, pl.Series]:
        """For each level, the place that each area lies in."""
        numbers = self.listed.select("level", "place", label="area")
        joined = self.homes.join(numbers, on=["level", "label"], how="left", maintain_order="left")
        return {str(level): rows["place"] for (level,), rows in joined.partition_by("level", as_dict=True).items()}

    def numbered(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Rows without a level are of areas."""
        rows = rows if "level" in rows.columns else rows.with_columns(level=pl.lit("area"))
        return rows.join(self.listed.select("level", "area", "place"), on=["level", "area"])

    def cells(self) -> pl.DataFrame:
        own = self.study.cells()
        own = own.join(self._steps(), on=["area", *KEYS], how="left", nulls_equal=True)
        return self.numbered(
            pl.concat([own.with_columns(level=pl.lit("area")), self._larger(own)], how="diagonal_relaxed")
        )

    def _steps(self) -> pl.DataFrame:
        """Each cell's steps and how they moved since the last release, with their sums as `cells` has them."""
        study, is_counted = self.study, self.study.estimates["estimate"].null_count() == 0
        period = f"if({study.settings.over_time}, period, null) as period"
        now, before = (
            f"(select * replace ({period}) from {study.own('stored_explanations')} where release = {number or 0})"
            for number in (study.release["release"], study.earlier_release)
        )
        moves = (
            f"if(before.area is null or coalesce(now.{step}, before.{step}) is null, null, "
            f"coalesce(now.{step}, 0) - coalesce(before.{step}, 0)) as {name}"
            for step, name in zip(STEPS, REVISIONS, strict=True)
        )
        sums = (f"if(count({name}) = count(*), sum({name}), null) as {name}" for name in (*STEPS, *REVISIONS))
        summed = ["stratum"] * is_counted + ["category"] * study.settings.corrects_census
        kept = [key for key in ("area", *KEYS) if key not in summed]
        return study.query(f"""
            select area, {", ".join(KEYS)}, {", ".join(sums)} from (
                select now.*, {", ".join(moves)}
                from {now} as now left join {before} as before on {same_keys("now", "before", "area", *KEYS)}
            )
            group by {", ".join(kept)}{f", cube ({', '.join(summed)})" if summed else ""}
        """).unique(["area", *KEYS])

    def _larger(self, cells: pl.DataFrame) -> pl.DataFrame:
        """The study's own totals where it has them. Other larger areas are sums of cells, and have no interval."""
        study, settings, keys = self.study, self.study.settings, ["level", "area", *KEYS]
        change = "change" if settings.is_mean else "share_change"
        totals = study.query(f"""
            select
                totals.* exclude (study, release, method, area_name)
                replace (if({settings.over_time}, totals.period, null) as period),
                {", ".join(f"changes.{change}{end} as change{end}" for end in _ENDS)}
            from {study.own("totals")} as totals
            left join (from {study.own("changes")} where since = 'census') as changes
                on {same_keys("totals", "changes", *keys)}
            where totals.level <> 'area'
                and (totals.category is not null or {not settings.measure.has_categories or settings.corrects_census})
        """)
        # A sum of the cells that may be shown is not the larger area's.
        if settings.is_mean or study.withholds:
            return with_direction(totals).with_columns(is_cell=False)
        people = (pl.col("estimate") / pl.col("share")).fill_nan(None).max().over("area", "stratum", "period")
        members = cells.with_columns(people=people.fill_null(0) if settings.measure.has_categories else people)
        names = ("estimate", "people", "census_count", "census_total", "sample_size", *STEPS, *REVISIONS)
        whole = {name: pl.when(pl.col(name).null_count() == 0).then(pl.col(name).sum()) for name in names}
        if cells["estimate"].null_count():
            whole = {name: one for name, one in whole.items() if name not in (*STEPS, *REVISIONS)}
        sums = members.join(self.homes.drop_nulls(), on="area").group_by("level", *KEYS, area="label").agg(**whole)
        sums = sums.with_columns(
            share=pl.when(pl.col("category").is_not_null() | (not settings.measure.has_categories)).then(
                pl.col("estimate") / pl.col("people")
            ),
            census_share=pl.col("census_count") / pl.col("census_total"),
        )
        both = sums.join(totals, on=keys, how="left", nulls_equal=True, suffix="_total")
        both = both.with_columns(pl.coalesce(f"{name}_total", name).alias(name) for name in ("estimate", "share"))
        if settings.corrects_census:
            found = [pl.col(f"estimate{end}") / pl.col("census_count") - 1 for end in _ENDS]
        else:
            found = [pl.col(f"share{end}") - pl.col("census_share") for end in _ENDS]
        both = both.with_columns(pl.coalesce(f"change{end}", one) for end, one in zip(_ENDS, found, strict=True))
        return with_direction(both.drop("people", "estimate_total", "share_total", "sample_size_total")).with_columns(
            is_cell=False
        )


def with_direction(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(change_direction=pl.sql_expr(DIRECTION))
