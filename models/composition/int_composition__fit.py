from typing import Any


def model(dbt: Any, session: Any) -> Any:
    from intercensal.kinds import composition, fit_studies

    return fit_studies(
        composition.prepare,
        kind="composition",
        studies=dbt.ref("intercensal", "stg_accepted_studies"),
        problems=dbt.ref("intercensal", "int_composition__problems"),
        areas=dbt.ref("intercensal", "stg_areas"),
        centres=dbt.ref("intercensal", "stg_centres"),
        covariates=dbt.ref("intercensal", "int_composition__covariates"),
        margins=dbt.ref("intercensal", "int_composition__margins"),
        proxies=dbt.ref("intercensal", "int_composition__interactions"),
        survey=dbt.ref("intercensal", "int_composition__survey"),
        structure=dbt.ref("intercensal", "int_composition__structure"),
        area_features=dbt.ref("intercensal", "int_composition__area_features"),
        contrasts=dbt.ref("intercensal", "int_composition__contrasts"),
        draws=dbt.ref("intercensal", "stg_draws"),
    )
