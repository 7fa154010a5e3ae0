{#
    The package replaces only what it made. It knows its tables, views and macros by a mark at the end of their comment.
    A name is taken if an object without the mark has it.
#}

{% macro mark() -%}
    Made by intercensal.
{%- endmacro %}


{# Whether a comment ends with the mark. #}
{% macro is_marked(comment) -%}
    coalesce(ends_with({{ comment }}, '{{ intercensal.mark() }}'), false)
{%- endmacro %}


{# The public tables that no build can do without. If the name of any other is taken, the build leaves that one out. #}
{% macro essential_tables() %}
    {{ return([
        'estimates', 'candidate_estimates', 'estimate_history', 'totals', 'total_history', 'parameters', 'parameter_history',
        'diagnostics', 'diagnostic_history', 'releases', 'revisions', 'input_problems',
    ]) }}
{% endmacro %}


{# A select of the names, in lower case, of the tables and views in a schema that the package did not make. #}
{% macro users_tables(database, schema) -%}
    select lower(name) as name from {{ intercensal.relations_of(database, schema) }}
    where not {{ intercensal.is_marked('comment') }}
{%- endmacro %}


{# A select of the names, in lower case, of the macros in a schema that the package did not make. #}
{% macro users_macros(database, schema) -%}
    select distinct lower(function_name) as name
    from duckdb_functions()
    where {{ intercensal.is_in_schema(database, schema) }} and not {{ intercensal.is_marked('comment') }}
{%- endmacro %}


{# The warning for an object that is left out because its name is taken. #}
{% macro name_is_taken(name) -%}
    The warehouse has an object named {{ name }} that intercensal did not make. It is untouched, and the package's own
{{- ' ' ~ name }} is left out. To get that, rename yours or move it to another schema, and build again.
{%- endmacro %}


{# The error for a taken name that the build cannot do without. #}
{% macro name_is_needed(name, schema) -%}
    The schema {{ schema }} has an object named {{ name }} that intercensal did not make, and the package cannot work
{{- ' ' }}without that name. Yours is untouched. Rename it or move it to another schema, and build again.
{%- endmacro %}
