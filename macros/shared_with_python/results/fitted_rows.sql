{#
    An empty select with the columns that every kind's fit returns, from which Python takes its schema too.
    A dbt Python model makes only one table, so `record` says what a row is. A column that its record does not use is null.
#}
{% macro no_fitted_rows() -%}
    {%- set of_any_record = 'record varchar, study varchar, level varchar, ' ~ intercensal.cell_keys().replace('area_name varchar, ', '') %}
    {%- set by_record = {
        'study': 'fingerprint varchar, meets_margins boolean, critical_value double',
        'cell': intercensal.fitted_figures() ~ ', sample_size double, first_margin_estimate double, ' ~ intercensal.step_columns(),
        'change': 'since varchar, from_period integer',
        'labels': 'labels varchar[]',
        'parameter or diagnostic': 'name varchar, term varchar, value double, std_error double',
        'problem': 'input varchar, severity varchar, code varchar, message varchar',
        'draws': intercensal.packing_columns() ~ ', households_seen double, population double',
        'draw_set': intercensal.draw_set_columns() ~ ', why_no_draws varchar',
    } -%}
    {{ intercensal.no_rows(of_any_record ~ ', ' ~ by_record.values() | join(', ')) }}
{%- endmacro %}
