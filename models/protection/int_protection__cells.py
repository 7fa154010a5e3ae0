from typing import Any


def model(dbt: Any, session: Any) -> Any:
    """Round and withhold the figures of the listed releases, for the model's hook to store."""
    from intercensal.gate.stored import records_to_store

    return records_to_store(dbt.ref("intercensal", "int_protection__releases"), session)
