"""Times builds of compositions over time, on England's neighbourhoods. The years between its censuses are made up."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import yaml
from builds import build, median, one_model
from measuring import Row, in_new_process

_FEWER_AREAS = 500


def rows(scratch: Path) -> Iterator[Row]:
    bare, warehouse = [median(one_model(scratch) for _ in range(3))], scratch / "w.duckdb"
    yield Row(
        "Build ten years of 6,754 areas", build(in_new_process(series, scratch, 10, 6754), warehouse), bare, at_most=30
    )
    short, long = (build(in_new_process(series, scratch, periods, _FEWER_AREAS), warehouse) for periods in (10, 100))
    note = f"{long.megabytes / short.megabytes:.1f} times the memory"
    yield Row(f"100 periods of {_FEWER_AREAS} areas", long, [replace(short, name="10 periods")], at_most=10, note=note)


def series(scratch: Path, periods: int, areas: int) -> Path:
    """Write a study of so many periods and areas, and return its file.

    Counts go in a straight line from the census of 2011 to that of 2021, and each period has a 0.4% sample.
    """
    import numpy as np
    import polars as pl
    from datasets import table

    first, last = (table(f"england_neighbourhoods/msoa_census_{year}.csv.gz") for year in (2011, 2021))
    both = first.join(last, on=["area_code", "ethnic_group"], how="full", coalesce=True).fill_null(0)
    both = both.filter(pl.col("area_code").rank("dense") <= areas).sort("area_code", "ethnic_group")
    count = (pl.col("count") + (pl.col("count_right") - pl.col("count")) * pl.col("period") / periods).round().cast(int)
    truth = both.join(pl.DataFrame({"period": range(periods + 1)}), how="cross").with_columns(count).drop("count_right")
    later = truth.filter(pl.col("period") > 0)
    tables = {
        "proxies": truth.filter(period=0),
        "survey": later.with_columns(count=pl.Series(np.random.default_rng(0).binomial(later["count"], 0.004))),
        "area_totals": later.group_by("area_code", "period").agg(pl.col("count").sum()),
    }
    study = {"kind": "composition", "census_period": 0, "columns": {"area": "area_code", "category": "ethnic_group"}}
    for name, rows in tables.items():
        rows.write_csv(scratch / f"{name}.csv")
    (scratch / "years.yml").write_text(
        yaml.safe_dump({"years": study | {name: {"file": f"{name}.csv"} for name in tables}})
    )
    return scratch / "years.yml"
