"""A dbt-duckdb plugin that gives the models of a user's project the SQL functions `rake` and `rake_cells`."""

import duckdb
from dbt.adapters.duckdb.plugins import BasePlugin

from intercensal.warehouse.functions import register


class Plugin(BasePlugin):  # type: ignore[misc]
    """dbt-duckdb looks for a class of this name in each module that a profile lists under `plugins`."""

    def configure_connection(self, conn: duckdb.DuckDBPyConnection) -> None:
        register(conn)
