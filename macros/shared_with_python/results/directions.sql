{#
    A change's direction, from the limits of its interval: up or down if the interval leaves out zero, and otherwise
    unclear. It is none for a change that is known to be zero, and null for one without an interval.
    `has_error` is true where the change is uncertain and false where it is exact. By default the limits tell.
#}
{% macro direction(lower, upper, has_error=none) -%}
    {%- set has_error = has_error or upper ~ ' > ' ~ lower -%}
    case
        when {{ lower }} > 1e-6 then 'up'
        when {{ upper }} < -1e-6 then 'down'
        when {{ has_error }} then 'unclear'
        when not ({{ has_error }}) then 'none'
    end
{%- endmacro %}
