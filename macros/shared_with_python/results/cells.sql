{# The columns of cells, changes and areas, as lists of names with their types, and the name of a crosstab's cell. #}

{% macro cell_keys() -%}
    method varchar, area varchar, area_name varchar, stratum varchar, category varchar, period integer
{%- endmacro %}


{% macro fitted_figures() -%}
    estimate double, estimate_rmse double, estimate_lower double, estimate_upper double,
    share double, share_rmse double, share_lower double, share_upper double
{%- endmacro %}


{% macro cell_figures() -%}
    {{ intercensal.fitted_figures() }}, cv double, quality varchar, sample_size double
{%- endmacro %}


{% macro change_columns() -%}
    {{ intercensal.cell_keys() }}, level varchar, since varchar, from_period integer
    {%- for name in ['change', 'share_change'] %},
    {{ name }} double, {{ name }}_rmse double, {{ name }}_lower double, {{ name }}_upper double, {{ name }}_direction varchar
    {%- endfor %}
{%- endmacro %}


{# `shape` is the key of the area's outline in the history's table `shapes`. #}
{% macro area_columns() -%}
    area varchar, area_name varchar, larger_level varchar, larger_area varchar, groups varchar,
    longitude double, latitude double, x double, y double, shape varchar
{%- endmacro %}


{# The names in a list of columns and their types. #}
{% macro names_of(columns) -%}
    {% for column in columns.split(',') %}{{ column.split()[0] }}{{ ', ' if not loop.last }}{% endfor %}
{%- endmacro %}


{# The names of a released cell's columns, in order. #}
{% macro cell_columns() -%}
    study, release, {{ intercensal.names_of(intercensal.cell_keys() ~ ', ' ~ intercensal.cell_figures()) }}
{%- endmacro %}


{# What stands between a crosstab's labels in a cell's category, as a SQL text. #}
{% macro label_separator() -%}
    ' | '
{%- endmacro %}


{# A crosstab's cell travels as a list of labels, and gets its category only where it becomes a result. #}
{% macro category_of(labels) -%}
    array_to_string({{ labels }}, {{ intercensal.label_separator() }})
{%- endmacro %}


{# The labels of a released cell. The history keeps the category alone. #}
{% macro stored_labels() -%}
    string_split(category, {{ intercensal.label_separator() }})
{%- endmacro %}


{# A released cell's label on the dimension with this number, in a form that PostgreSQL has too. #}
{% macro stored_label(number) -%}
    split_part(category, {{ intercensal.label_separator() }}, {{ number }})
{%- endmacro %}
