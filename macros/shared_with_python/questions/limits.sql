{#
    From the errors of draws to the limits of an interval. Arguments are SQL expressions, unless a macro says otherwise.
    These are the limits of kernels/intervals.py, to which a test ties them.
#}

{#
    Half an interval, for errors that have this mean and this root mean square.
    The list `multipliers` takes the one to the other, as the part of the error that is bias rises from none to all.
#}
{% macro half_width(bias, root_mean_square, multipliers) -%}
    {%- set angle = 'asin(least(abs(' ~ bias ~ ') / greatest(' ~ root_mean_square ~ ', 1e-300), 1))' -%}
    {{ root_mean_square }} * {{ multipliers }}[1 + round((len({{ multipliers }}) - 1) * {{ angle }} * 2 / pi())::integer]
{%- endmacro %}


{#
    A count as the odds on which its errors are taken. With a `bound` they are its odds within that total.
    Without one they are simply what lies above its `floor`. Half a person keeps a zero on the scale.
#}
{% macro count_as_odds(count, floor, bound) -%}
    {%- if bound -%}
    ((greatest({{ count }}, 0) + 0.5) / (greatest({{ bound }} - {{ count }}, 0) + 0.5))
    {%- else -%}
    (greatest({{ count }} - {{ floor }}, 0) + 0.5)
    {%- endif -%}
{%- endmacro %}


{# The inverse of count_as_odds. #}
{% macro odds_as_count(odds, floor, bound) -%}
    {%- if bound -%}
    least(greatest(({{ bound }} + 1) / (1 + 1 / ({{ odds }})) - 0.5, 0), {{ bound }})
    {%- else -%}
    ({{ floor }} + greatest({{ odds }} - 0.5, 0))
    {%- endif -%}
{%- endmacro %}


{#
    Aggregates over the draws of a figure, as the columns <name>_bias and <name>_spread, which are the mean and the root
    mean square of the errors `on_scale`, and <name>_rmse, which is that of the errors `in_unit`.
    A figure whose spread is under `exact_below` has only rounding, and no error.
#}
{% macro error_moments(name, on_scale, in_unit, exact_below) -%}
    avg({{ on_scale }}) as {{ name }}_bias,
    sqrt(avg({{ on_scale }} * {{ on_scale }})) as {{ name }}_spread,
    case when {{ name }}_spread < {{ exact_below }} then 0 else sqrt(avg({{ in_unit }} * {{ in_unit }})) end as {{ name }}_rmse
{%- endmacro %}


{#
    The columns <name>_lower and <name>_upper for a count, from the error_moments of the same name.
    `figure` names a relation with its `published` value and the households seen in it, and `draw_set` one with the
    study's `confidence` and `multipliers`. `floor` and `bound` are as in count_as_odds.
    The odds are divided and multiplied by <name>_factor, which gives <name>_low and <name>_high. Those then move to the floor
    or the bound if they are near it, or if under two households were seen inside the figure or outside it.
#}
{% macro count_limits(name, figure, draw_set, floor, bound) -%}
    {%- set published = figure ~ '.published' %}
    {%- set odds = intercensal.count_as_odds(published, floor, bound) %}
    exp(least({{ intercensal.half_width(name ~ '_bias', name ~ '_spread', draw_set ~ '.multipliers') }}, 100)) as {{ name }}_factor,
    least({{ intercensal.odds_as_count(odds ~ ' / ' ~ name ~ '_factor', floor, bound) }}, {{ published }}) as {{ name }}_low,
    -- Around a zero the odds stretch without end, so Chebyshev's bound caps them.
    least(
        greatest({{ intercensal.odds_as_count(odds ~ ' * ' ~ name ~ '_factor', floor, bound) }}, {{ published }}),
        {{ published }} + {{ name }}_rmse / sqrt(1 - {{ draw_set }}.confidence)
    ) as {{ name }}_high,
    -- People are whole, so a limit within one of an end is that end. What was nearly empty may be empty.
    case
        when {{ name }}_spread < 1e-9 then {{ published }}
        when {{ name }}_low < {{ floor }} + 1 or {{ figure }}.households_seen < 2 then least({{ floor }}, {{ name }}_low)
        else {{ name }}_low
    end as {{ name }}_lower,
    case
        when {{ name }}_spread < 1e-9 then {{ published }}
        {%- if bound %}
        when {{ name }}_high > {{ bound }} - 1 or {{ figure }}.other_households_seen < 2 then greatest({{ bound }}, {{ name }}_high)
        {%- endif %}
        else {{ name }}_high
    end as {{ name }}_upper
{%- endmacro %}


{# The same columns for an average, whose limits are symmetric on its own scale or, if `on_logs`, on that of its log. #}
{% macro average_limits(name, published, multipliers, on_logs) -%}
    {{ intercensal.half_width(name ~ '_bias', name ~ '_spread', multipliers) }} as {{ name }}_half_width,
    case
        when {{ on_logs }} then {{ published }} * exp(-{{ name }}_half_width) else {{ published }} - {{ name }}_half_width
    end as {{ name }}_lower,
    case
        when {{ on_logs }} then {{ published }} * exp({{ name }}_half_width) else {{ published }} + {{ name }}_half_width
    end as {{ name }}_upper
{%- endmacro %}
