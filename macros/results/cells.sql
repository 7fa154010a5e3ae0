{# The columns of a cell and of a fit's rows, and the name of a crosstab's cell. Python reads these macros too. #}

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


{# The columns cv and quality, from the figures and `is_outlying`. A figure is not graded good if its area's sample is
   outlying, or if it is a mean with one or two respondents. Only a mean has no share. #}
{% macro grades(figures) -%}
    case when estimate is null then share_rmse / nullif({{ figures }}.share, 0) else estimate_rmse / nullif(abs(estimate), 0) end as cv,
    case
        when cv = 0 then 'good'
        when cv <= 0.165 and is_outlying is not true and not coalesce({{ figures }}.share is null and sample_size in (1, 2), false) then 'good'
        when cv <= 0.333 then 'caution'
        when coalesce(estimate_rmse, share_rmse) > 0 then 'unreliable'
    end as quality
{%- endmacro %}


{% macro outlying_areas() -%}
    (
        select distinct study, area, true as is_outlying from {{ ref('intercensal', 'int_results__fitted') }}
        where record = 'diagnostic' and name = 'outlying_area'
    )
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


{% macro cell_columns() -%}
    study, release, {{ intercensal.names_of(intercensal.cell_keys() ~ ', ' ~ intercensal.cell_figures()) }}
{%- endmacro %}


{# What a fit returns. `record` is study, cell, change, labels, parameter, diagnostic, problem, draws or draw_set. #}
{% macro no_fitted_rows() -%}
    {{ intercensal.no_rows(
        'record varchar, study varchar, fingerprint varchar, meets_margins boolean, level varchar, labels varchar[], '
        ~ intercensal.cell_keys().replace('area_name varchar, ', '') ~ ', ' ~ intercensal.fitted_figures()
        ~ ', sample_size double, first_margin_estimate double, ' ~ intercensal.step_columns()
        ~ ', name varchar, term varchar, value double, std_error double, '
        ~ 'input varchar, severity varchar, code varchar, message varchar, '
        ~ intercensal.packed_columns() ~ ', ' ~ intercensal.draw_set_columns()
    ) }}
{%- endmacro %}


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


{# One of them, in a form that PostgreSQL has too. #}
{% macro stored_label(number) -%}
    split_part(category, {{ intercensal.label_separator() }}, {{ number }})
{%- endmacro %}
