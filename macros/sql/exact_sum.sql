{#
    A sum that does not depend on the order of the rows, as a parallel sum of doubles does in its last bits. It adds the
    whole parts and the fractions apart, each as integers. With `over`, it is a window function.
#}
{% macro exact_sum(value, over='') -%}
    (
        sum(floor({{ value }})) {{ over }}
        + (sum((({{ value }} - floor({{ value }})) * 2 ** 52)::bigint) {{ over }})::double / 2 ** 52
    )
{%- endmacro %}
