from typing import Any


def model(dbt: Any, session: Any) -> Any:
    from intercensal.gate.stored import records_to_store

    return records_to_store(dbt.ref("intercensal", "int_protection__releases"), session)
