from typing import Any


def model(dbt: Any, session: Any) -> Any:
    from intercensal.publishing.protected import protected_cells

    return protected_cells(dbt.ref("intercensal", "int_protection__releases"), session)
