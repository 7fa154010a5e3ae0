"""Fits the studies of a built warehouse again, without dbt, and scores their last period's cells against the truth."""

import json
import runpy
from dataclasses import dataclass
from pathlib import Path

import duckdb
import polars as pl
from intercensal.common import sql

_MODELS = Path(__file__).resolve().parents[1] / "models"
_WORK = "main_intercensal_work"
_TRUTH = f"""
select area, category, sum(count) as truth, sum(total) as total from (
    from {_WORK}.stg_rows where setting = 'truth' and study = ?
    qualify period is not distinct from max(period) over ()
) group by all
"""
_CELLS = """
with cells as (
    select * from fitted
    where record = 'cell' and method = 'hierarchical' and stratum is null and share is not null
        and coalesce(level, 'area') = 'area'
    qualify period is not distinct from max(period) over ()
)
select
    cells.area, cells.category, estimate, estimate_lower, estimate_upper, share, share_lower, share_upper,
    coalesce(truth, 0) as truth,
    coalesce(truth, 0) / coalesce(total, sum(truth) over (partition by cells.area)) as true_share,
    total is not null as is_trend
from cells left join truth on cells.area = truth.area and cells.category is not distinct from truth.category
where cells.area in (select area from truth)
"""
# The interval score of Gneiting and Raftery (2007), on the arcsine scale so that rare categories count too.
_SCORES = """
select
    if(bool_or(is_trend), sqrt(avg((share - true_share) ** 2)), sum(abs(estimate - truth)) / 2 / sum(truth)),
    avg(if(is_trend, true_share between share_lower and share_upper,
        truth between estimate_lower - 1e-6 and estimate_upper + 1e-6)::int),
    avg(share_upper - share_lower) / sqrt(avg((share - true_share) ** 2)),
    avg(upper - lower + 2 / 0.05 * greatest(lower - angle, angle - upper, 0))
from (
    select *, asin(sqrt(share_lower)) as lower, asin(sqrt(least(share_upper, 1))) as upper,
        asin(sqrt(true_share)) as angle
    from cells where isfinite(true_share)
)
"""


@dataclass(frozen=True)
class Score:
    """A study's scores. `error` is the part of people misallocated, or a trend's RMSE of shares.

    `held` is the part of the true cells in their intervals, and `width_over_error` their mean width over the RMSE of
    shares.
    """

    error: float
    held: float
    width_over_error: float
    interval_score: float


@dataclass(frozen=True)
class _Refs:
    """Stands in for a Python model's argument `dbt`.

    Its refs hold one study, which fits the hierarchical method alone.
    """

    connection: duckdb.DuckDBPyConnection
    study: str

    def ref(self, package: str, model: str) -> duckdb.DuckDBPyRelation:
        rows = self.connection.sql(f"from {_WORK}.{model} where study = {sql.text(self.study)}")
        if model != "stg_accepted_studies":
            return rows
        patch = sql.text(json.dumps({"methods": ["hierarchical"], "publish": "hierarchical"}))
        return rows.project(f"* replace (json_merge_patch(settings, {patch})::varchar as settings)")


def refitted(warehouse: Path, study: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Run the study's dbt fit model again. Return all its rows, and the last period's cells beside their truth."""
    with duckdb.connect(warehouse, read_only=True) as connection:
        ((kind,),) = connection.execute("select kind from releases where study = ?", [study]).fetchall()
        model = runpy.run_path(str(_MODELS / kind / f"int_{kind}__fit.py"))["model"]
        fitted = model(_Refs(connection, study), None).read_all()
        connection.register("fitted", fitted)
        connection.register("truth", connection.sql(_TRUTH, params=[study]).to_arrow_table())
        return pl.DataFrame(fitted), pl.DataFrame(connection.sql(_CELLS).to_arrow_table())


def score_of(cells: pl.DataFrame) -> Score:
    """Score the cells that `refitted` returns."""
    with duckdb.connect() as connection:
        return Score(*connection.register("cells", cells.to_arrow()).sql(_SCORES).fetchall()[0])
