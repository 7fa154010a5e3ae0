"""Times the cluster bootstrap of all 348 districts, beside one estimate from the same rows."""

from collections.abc import Iterator
from pathlib import Path

from measuring import BIN, SHARED, Row, Work, as_command, in_python


def rows(scratch: Path) -> Iterator[Row]:
    warehouse = scratch / "undercount.duckdb"
    as_command("", BIN / "intercensal", "build", SHARED / "studies" / "undercount.yml", "--warehouse", warehouse)
    once = in_python("one estimate", fit, warehouse, 0)
    yield Row("1,000 coverage replicates, 348 districts", in_python("", fit, warehouse, 1000), [once], at_most=100)


def fit(warehouse: Path, replicates: int) -> Work:
    """Prepare the fit step of `hybrid` alone, from the rows that SQL prepared to its figures, with no evidence or kept
    draws.
    """
    import duckdb
    import polars as pl
    from intercensal.kinds import coverage
    from intercensal.kinds.pipeline import run_study
    from intercensal.kinds.results import Results
    from intercensal.settings import restore
    from threadpoolctl import threadpool_limits

    with duckdb.connect(warehouse, read_only=True) as connection:
        settings = restore(connection.sql("select settings from releases").fetchall()[0][0])
        names = ("stg_areas", *(f"int_coverage__{name}" for name in ("census", "clusters", "corrections")), "stg_draws")
        frames = [pl.DataFrame(connection.sql(f"from main_intercensal_work.{name}").to_arrow_table()) for name in names]
    threadpool_limits(1)

    plain = {"methods": ["hybrid"], "evidence": False, "keep_draws": False}
    settings = settings.model_copy(update=plain | {"replicates": replicates})
    return lambda: run_study(coverage.prepare(Results("", None), settings, *frames))
