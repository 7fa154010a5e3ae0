{# Small pieces of SQL that models of every step use. #}

{% macro text_literal(value) -%}
    '{{ value | replace("'", "''") }}'
{%- endmacro %}


{% macro quoted_name(name) -%}
    "{{ name | replace('"', '""') }}"
{%- endmacro %}


{#
    An aggregate for a message, which quotes the first eight labels that meet `where` and counts the rest.
    The stored table macros use it, and in those DuckDB 1.x cannot run `if`.
#}
{% macro listed(label, where='true') -%}
    (
        '"' || array_to_string(min({{ label }}, 8) filter (where {{ where }}), '", "') || '"'
        || case
            when count(*) filter (where {{ where }}) > 8 then format(' and {:,} more', count(*) filter (where {{ where }}) - 8)
            else ''
        end
    )
{%- endmacro %}


{# A select of no rows with the given columns and types, to start a union that may have no other part. #}
{% macro no_rows(columns) -%}
    select
    {%- for column in columns.split(',') %}
        null::{{ column.split()[1] }} as {{ column.split()[0] }}{{ ',' if not loop.last }}
    {%- endfor %}
    where false
{%- endmacro %}


{# The columns and types of a problem, after its study. #}
{% macro problem_columns() -%}
    input varchar, severity varchar, code varchar, message varchar, file varchar, line bigint
{%- endmacro %}
