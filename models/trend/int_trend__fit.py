from typing import Any


def model(dbt: Any, session: Any) -> Any:
    from intercensal.kinds import fit_studies, trend

    return fit_studies(
        trend.prepare,
        kind="trend",
        studies=dbt.ref("intercensal", "stg_accepted_studies"),
        problems=dbt.ref("intercensal", "int_trend__problems"),
        areas=dbt.ref("intercensal", "stg_areas"),
        centres=dbt.ref("intercensal", "stg_centres"),
        cells=dbt.ref("intercensal", "int_trend__cells"),
        covariates=dbt.ref("intercensal", "int_trend__covariates"),
        features=dbt.ref("intercensal", "int_trend__features"),
        contrasts=dbt.ref("intercensal", "int_trend__contrasts"),
        draws=dbt.ref("intercensal", "stg_draws"),
    )
