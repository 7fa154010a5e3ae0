from typing import Any


def model(dbt: Any, session: Any) -> Any:
    from intercensal.kinds import fit_studies, mean

    return fit_studies(
        mean.prepare,
        kind="mean",
        studies=dbt.ref("intercensal", "stg_accepted_studies"),
        problems=dbt.ref("intercensal", "int_mean__problems"),
        areas=dbt.ref("intercensal", "stg_areas"),
        centres=dbt.ref("intercensal", "stg_centres"),
        cells=dbt.ref("intercensal", "int_mean__cells"),
        covariates=dbt.ref("intercensal", "int_mean__covariates"),
    )
