"""Rounds the table `figures` that `disclosure.py` makes, so that its margins are kept."""

import duckdb
import numpy as np
import pyarrow as pa

from intercensal.common import sql
from intercensal.kernels.rounding import round_keeping_margins
from intercensal.warehouse.definitions import label_separator, render


def round_figures(connection: duckdb.DuckDBPyConnection) -> None:
    """A crosstab's two-way table is each area's first dimension by the rest. Any other's is area by category.

    Means do not add up, so each is rounded alone.
    """
    connection.execute(
        "update figures set estimate = round(estimate / round_to) * round_to where is_mean and round_to is not null"
    )
    for study, release in connection.execute(
        "select distinct study, release from figures where round_to is not null and not is_mean"
    ).fetchall():
        own = f"study = {sql.text(study)} and release = {release} and estimate is not null"
        table = (
            "method, level, stratum, period, category is null, if(has_dimensions and category is not null, area, '')"
        )
        labels = render("{{ intercensal.stored_labels() }}")
        row = f"area, if(has_dimensions, {labels}[1], '')"
        column = f"if(has_dimensions, array_to_string({labels}[2:], {sql.text(label_separator())}), category)"
        cells = connection.sql(f"""
            select
                number,
                estimate / round_to as units,
                dense_rank() over (order by {table}) - 1 as table_number,
                dense_rank() over (order by {table}, {row}) - 1 as row_number,
                dense_rank() over (order by {table}, {column}) - 1 as column_number
            from figures where {own} and level is distinct from 'area'
            order by number
        """).fetchnumpy()
        if len(cells["number"]) == 0:
            continue
        units = round_keeping_margins(
            *(np.asarray(cells[name]) for name in ("units", "table_number", "row_number", "column_number"))
        )
        connection.register("rounded", pa.table({"number": np.asarray(cells["number"]), "units": units}))
        connection.execute(
            "update figures set estimate = units * round_to from rounded where figures.number = rounded.number"
        )
        connection.unregister("rounded")
    connection.execute("""
        -- A trend's share in a census's period is a count over a count.
        update figures set
            share = least(estimate / people, 1),
            share_lower = floor(share_lower * people / round_to) * round_to / people,
            share_upper = if(
                share_upper is null, null, least(ceil(share_upper * people / round_to) * round_to / people, 1)
            )
        where is_proportion and is_count and round_to is not null and people > 0;

        -- An area's totals are the sums of its rounded cells.
        update figures set estimate = sums.estimate
        from (
            select study, release, area, period, stratum, category, sum(estimate) as estimate
            from figures where level is null and is_published and round_to is not null
            group by study, release, area, period, cube (stratum, category)
        ) as sums
        where
            figures.level = 'area'
            and (figures.study, figures.release, figures.area) = (sums.study, sums.release, sums.area)
            and figures.period is not distinct from sums.period
            and figures.stratum is not distinct from sums.stratum
            and figures.category is not distinct from sums.category;

        -- Shares, their intervals and the errors follow, or they would give the unrounded counts away.
        update figures set
            steps = shares.steps,
            share = estimate / round_to / shares.steps,
            share_lower = floor(share_lower * shares.steps) / shares.steps,
            share_upper = ceil(share_upper * shares.steps) / shares.steps
        from (
            select number, nullif(sum(estimate) over whole, 0) / round_to as steps
            from figures where round_to is not null and category is not null
            window whole as (partition by study, release, method, level, area, stratum, period)
        ) as shares
        where figures.number = shares.number;

        update figures set
            estimate_lower = if(
                estimate_lower is null, null, least(estimate, floor(estimate_lower / round_to) * round_to)
            ),
            estimate_upper = if(
                estimate_upper is null, null, greatest(estimate, ceil(estimate_upper / round_to) * round_to)
            ),
            share_lower = if(share_lower is null, null, least(share, share_lower)),
            share_upper = if(share_upper is null, null, greatest(share, share_upper)),
            estimate_rmse = printf('%.2g', estimate_rmse)::double,
            share_rmse = printf('%.2g', share_rmse)::double,
            cv = printf('%.2g', estimate_rmse)::double / nullif(abs(estimate), 0)
        where round_to is not null and estimate is not null
    """)
