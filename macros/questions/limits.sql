{# From the errors of draws to an interval's limits. #}

{# Half an interval, for errors with this mean and root mean square. It reads `multipliers`. #}
{% macro reach(bias, root_mean_square) -%}
    {{ root_mean_square }} * multipliers[
        1 + round((len(multipliers) - 1) * asin(least(abs({{ bias }}) / greatest({{ root_mean_square }}, 1e-300), 1)) * 2 / pi())::integer
    ]
{%- endmacro %}


{# A count on the scale of its errors: the odds within `bound` or, with none, what lies above `floor`. #}
{% macro as_odds(count, is_bounded) -%}
    {%- if is_bounded -%}
    ((greatest({{ count }}, 0) + 0.5) / (greatest(bound - {{ count }}, 0) + 0.5))
    {%- else -%}
    (greatest({{ count }} - floor, 0) + 0.5)
    {%- endif -%}
{%- endmacro %}


{% macro as_count(odds, is_bounded) -%}
    {%- if is_bounded -%}
    least(greatest((bound + 1) / (1 + 1 / ({{ odds }})) - 0.5, 0), bound)
    {%- else -%}
    (floor + greatest({{ odds }} - 0.5, 0))
    {%- endif -%}
{%- endmacro %}


{#
    The columns <name>_lower and <name>_upper, in counts, from <name>_bias, <name>_spread and <name>_rmse.
    These are the limits of kernels/intervals.py, to which a test ties them.
#}
{% macro limits(name, is_bounded) -%}
    {%- set odds, least = intercensal.as_odds('published', is_bounded), '0' if is_bounded else 'floor' %}
    exp(least({{ intercensal.reach(name ~ '_bias', name ~ '_spread') }}, 100)) as {{ name }}_reach,
    least({{ intercensal.as_count(odds ~ ' / ' ~ name ~ '_reach', is_bounded) }}, published) as {{ name }}_low,
    least(
        greatest({{ intercensal.as_count(odds ~ ' * ' ~ name ~ '_reach', is_bounded) }}, published),
        published + {{ name }}_rmse / sqrt(1 - confidence)
    ) as {{ name }}_high,
    case
        when {{ name }}_spread < 1e-9 then published
        when {{ name }}_low < {{ least }} + 1 or households < 2 then least({{ least }}, {{ name }}_low)
        else {{ name }}_low
    end as {{ name }}_lower,
    case
        when {{ name }}_spread < 1e-9 then published
        {%- if is_bounded %}
        when {{ name }}_high > bound - 1 or other_households < 2 then greatest(bound, {{ name }}_high)
        {%- endif %}
        else {{ name }}_high
    end as {{ name }}_upper
{%- endmacro %}
