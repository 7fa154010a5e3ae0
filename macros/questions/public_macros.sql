{#
    The questions that a release's draws answer, as dbt macros. Each has a file of its own with its select,
    which the table macro of the same name in the warehouse shares.

    Those selects keep three rules, so that they also work as stored macros:
    - A bare `study`, `category` or `share` would be the macro's parameter, so columns of those names are qualified.
    - A CTE's name starts with an underscore, so that it hides no table that the user names.
    - They use `case` and not `if`, which DuckDB 1.x cannot run in a stored macro.
#}

{% macro group_estimates(study, area_groups, category_groups=none) -%}
    {{ intercensal.select_group_estimates(intercensal.stored_draws(), *intercensal.as_literals([study, area_groups, category_groups])) }}
{%- endmacro %}


{% macro compare_areas(study, first, second) -%}
    {{ intercensal.select_compare_areas(intercensal.stored_draws(), *intercensal.as_literals([study, first, second])) }}
{%- endmacro %}


{% macro area_ranks(study, category=none) -%}
    {{ intercensal.select_area_ranks(intercensal.stored_draws(), *intercensal.as_literals([study, category])) }}
{%- endmacro %}


{% macro probability_above(study, category, share) -%}
    {{ intercensal.select_probability_above(intercensal.stored_draws(), *intercensal.as_literals([study, category, share])) }}
{%- endmacro %}


{# Each of the values as a text in SQL, or as null. #}
{% macro as_literals(values) %}
    {% set literals = [] %}
    {% for value in values %}
        {% do literals.append('null' if value is none else intercensal.text_literal(value | string)) %}
    {% endfor %}
    {{ return(literals) }}
{% endmacro %}
