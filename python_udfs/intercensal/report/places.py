"""Numbers a study's areas and its larger areas together, as places, and gathers the figures of each.

A row of figures is keyed by level, area, period, stratum and category. A key that is summed over is null, and a larger
area's label is in `area`. `corrects_census` marks a study of the people whom a census missed.
"""

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from intercensal.publishing.released import KEYS, WITH_LIMITS, change_direction, same_keys
from intercensal.report.study import Reported
from intercensal.warehouse.definitions import macro

# The columns of the steps that add up to an estimate, and of how far each has moved since the last release.
STEPS = tuple(f"step_{step}" for step in macro("explanation_steps"))
REVISIONS = tuple(name.replace("step_", "revision_") for name in STEPS)
_CELL = ["level", "area", *KEYS]


@dataclass(frozen=True)
class PlaceFigures:
    study: Reported

    @cached_property
    def homes(self) -> pl.DataFrame:
        """The `label` of the larger area that each `area` lies in, at each `level`. The last level is "all"."""
        areas = self.study.areas
        levels = [*self.study.groups(), pl.Series("all", ["all"] * areas.height, pl.String)]
        by_name = {labels.name: labels for labels in levels}
        return pl.concat(areas.select("area", level=pl.lit(name), label=labels) for name, labels in by_name.items())

    @cached_property
    def listed(self) -> pl.DataFrame:
        """Each place's number, level, area and area_name. The areas come first, and have the level "area"."""
        larger = (
            self.homes.drop_nulls()
            .select("level", area="label")
            .unique()
            .sort(pl.col("level") == "all", "level", "area")
        )
        areas = self.study.areas.select(level=pl.lit("area"), area="area", area_name="area_name")
        return pl.concat([areas, larger], how="diagonal").with_row_index("place").cast({"place": pl.Int64})

    @cached_property
    def parents(self) -> dict[str, pl.Series]:
        """For each level, the number of the place that each area lies in."""
        numbers = self.listed.select("level", "place", label="area")
        joined = self.homes.join(numbers, on=["level", "label"], how="left", maintain_order="left")
        return {str(level): rows["place"] for (level,), rows in joined.partition_by("level", as_dict=True).items()}

    def numbered(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Add the column `place` to the rows. Rows without a column `level` are taken to be of areas."""
        rows = rows if "level" in rows.columns else rows.with_columns(level=pl.lit("area"))
        return rows.join(self.listed.select("level", "area", "place"), on=["level", "area"])

    def cells(self) -> pl.DataFrame:
        """Return the figures of every place, with the census, the change since, and the steps of the explanation."""
        of_areas = self.study.cells().join(self._steps(), on=["area", *KEYS], how="left", nulls_equal=True)
        of_larger = _with_direction(self._larger(of_areas)).with_columns(is_cell=False)
        both = [of_areas.with_columns(level=pl.lit("area")), of_larger]
        return self.numbered(pl.concat(both, how="diagonal_relaxed"))

    def _steps(self) -> pl.DataFrame:
        """Return the steps of each cell's explanation and their moves since the last release, with each area's sums."""
        study = self.study
        period = f"if({study.settings.over_time}, period, null) as period"
        now, before = (
            f"(select * replace ({period}) from {study.rows_of('stored_explanations')} where release = {number or 0})"
            for number in (study.release["release"], study.earlier_release)
        )
        moves = (
            f"if(before.area is null or coalesce(now.{step}, before.{step}) is null, null, "
            f"coalesce(now.{step}, 0) - coalesce(before.{step}, 0)) as {name}"
            for step, name in zip(STEPS, REVISIONS, strict=True)
        )
        sums = (f"if(count({name}) = count(*), sum({name}), null) as {name}" for name in (*STEPS, *REVISIONS))
        # Where some estimates have no count, the steps are parts of a share, and do not add up over strata.
        summed = [] if study.estimates["estimate"].null_count() else ["stratum"]
        if study.settings.corrects_census:
            summed.append("category")
        groups = [key for key in ("area", *KEYS) if key not in summed]
        if summed:
            groups.append(f"cube ({', '.join(summed)})")
        return study.query(f"""
            select area, {", ".join(KEYS)}, {", ".join(sums)} from (
                select now.*, {", ".join(moves)}
                from {now} as now left join {before} as before on {same_keys("now", "before", "area", *KEYS)}
            )
            group by {", ".join(groups)}
        """).unique(["area", *KEYS])

    def _larger(self, cells: pl.DataFrame) -> pl.DataFrame:
        """Return the larger areas' figures: the study's totals if it has them, or else sums without an interval."""
        settings, totals = self.study.settings, self._totals()
        # Averages do not add up, and a sum of the cells that may be shown is not the larger area's.
        if not settings.measure.is_additive or self.study.withholds:
            return totals
        both = self._sums(cells).join(totals, on=_CELL, how="left", nulls_equal=True, suffix="_total")
        both = both.with_columns(pl.coalesce(f"{name}_total", name).alias(name) for name in ("estimate", "share"))
        for end in WITH_LIMITS:
            if settings.corrects_census:
                since_census = pl.col(f"estimate{end}") / pl.col("census_count") - 1
            else:
                since_census = pl.col(f"share{end}") - pl.col("census_share")
            both = both.with_columns(pl.coalesce(f"change{end}", since_census))
        return both.drop("people", "estimate_total", "share_total", "sample_size_total")

    def _totals(self) -> pl.DataFrame:
        """Return the study's published totals for larger areas, with their change since the census."""
        study, settings = self.study, self.study.settings
        change = settings.measure.change_column
        keeps_sums_of_categories = not settings.measure.has_categories or settings.corrects_census
        return study.query(f"""
            select
                totals.* exclude (study, release, method, area_name)
                replace (if({settings.over_time}, totals.period, null) as period),
                {", ".join(f"changes.{change}{end} as change{end}" for end in WITH_LIMITS)}
            from {study.rows_of("totals")} as totals
            left join (from {study.rows_of("changes")} where since = 'census') as changes
                on {same_keys("totals", "changes", *_CELL)}
            where totals.level <> 'area' and (totals.category is not null or {keeps_sums_of_categories})
        """)

    def _sums(self, cells: pl.DataFrame) -> pl.DataFrame:
        """Add up the areas' cells in each larger area. A sum is null if any of its parts is."""
        has_categories = self.study.settings.measure.has_categories
        # The number of people that each area's shares are out of.
        people = (pl.col("estimate") / pl.col("share")).fill_nan(None).max().over("area", "stratum", "period")
        members = cells.with_columns(people=people.fill_null(0) if has_categories else people)
        names = ["estimate", "people", "census_count", "census_total", "sample_size"]
        if not cells["estimate"].null_count():
            names += [*STEPS, *REVISIONS]
        added = {name: pl.when(pl.col(name).null_count() == 0).then(pl.col(name).sum()) for name in names}
        sums = members.join(self.homes.drop_nulls(), on="area").group_by("level", *KEYS, area="label").agg(**added)
        has_share = pl.col("category").is_not_null() | (not has_categories)
        return sums.with_columns(
            share=pl.when(has_share).then(pl.col("estimate") / pl.col("people")),
            census_share=pl.col("census_count") / pl.col("census_total"),
        )


def _with_direction(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(change_direction=pl.sql_expr(change_direction()))
