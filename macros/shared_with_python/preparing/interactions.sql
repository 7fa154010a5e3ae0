{#
    The log-linear interaction of each row's `count`, as a window expression (equation 1 of the GSPREE paper).
    Every area must have a row for every category, with a positive count.
#}
{% macro interaction(count, area, category, within=[]) -%}
    {#- As a decimal, so that the means do not depend on the order of the rows. -#}
    {%- set log = 'ln(' ~ count ~ ')::decimal(18, 15)' -%}
    (
        {{ log }}::double
        - avg({{ log }}) over (partition by {{ (within + [area]) | join(', ') }})
        - avg({{ log }}) over (partition by {{ (within + [category]) | join(', ') }})
        + avg({{ log }}) over ({% if within %}partition by {{ within | join(', ') }}{% endif %})
    )
{%- endmacro %}
