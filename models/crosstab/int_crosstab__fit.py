from typing import Any


def model(dbt: Any, session: Any) -> Any:
    from intercensal.kinds import crosstab, fit_studies

    return fit_studies(
        crosstab.prepare,
        kind="crosstab",
        studies=dbt.ref("intercensal", "stg_accepted_studies"),
        problems=dbt.ref("intercensal", "int_crosstab__problems"),
        areas=dbt.ref("intercensal", "stg_areas"),
        tables=dbt.ref("intercensal", "int_crosstab__tables"),
        draws=dbt.ref("intercensal", "stg_draws"),
    )
