"""Python's access to the warehouse, which is a DuckDB file, and to the dbt project that builds it."""
