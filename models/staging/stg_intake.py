"""Validates the studies' settings and reads their inputs."""

from typing import Any


def model(dbt: Any, session: Any) -> Any:
    try:
        from intercensal.intake import take_in
        from intercensal.intake.retries import retry_from_the_inputs
    except ModuleNotFoundError as error:
        raise RuntimeError("The Python package intercensal is not installed: pip install the same checkout.") from error

    retry_from_the_inputs()
    return take_in(dbt.ref("intercensal", "stg_request"), session)
