{# Pieces of SQL that name a schema, or look into DuckDB's catalog. #}

{# The SQL name of a schema in a database. #}
{% macro qualified_name(database, schema) -%}
    {{ intercensal.quoted_name(database) }}.{{ intercensal.quoted_name(schema) }}
{%- endmacro %}


{# Whether a row of a catalog function, such as duckdb_tables(), belongs to the schema. #}
{% macro is_in_schema(database, schema) -%}
    (database_name, schema_name) = ({{ intercensal.text_literal(database) }}, {{ intercensal.text_literal(schema) }})
{%- endmacro %}


{# The tables and views of a schema, each with its type, name, comment and SQL. #}
{% macro relations_of(database, schema) -%}
    (
        select 'table' as type, table_name as name, comment, sql
        from duckdb_tables() where {{ intercensal.is_in_schema(database, schema) }}
        union all
        select 'view', view_name, comment, sql
        from duckdb_views() where {{ intercensal.is_in_schema(database, schema) }} and not internal
    )
{%- endmacro %}
