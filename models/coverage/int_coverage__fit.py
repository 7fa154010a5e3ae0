from typing import Any


def model(dbt: Any, session: Any) -> Any:
    from intercensal.kinds import coverage, fit_studies

    return fit_studies(
        coverage.prepare,
        kind="coverage",
        studies=dbt.ref("intercensal", "stg_accepted_studies"),
        problems=dbt.ref("intercensal", "int_coverage__problems"),
        areas=dbt.ref("intercensal", "stg_areas"),
        census=dbt.ref("intercensal", "int_coverage__census"),
        clusters=dbt.ref("intercensal", "int_coverage__clusters"),
        supplied=dbt.ref("intercensal", "int_coverage__corrections"),
        draws=dbt.ref("intercensal", "stg_draws"),
    )
