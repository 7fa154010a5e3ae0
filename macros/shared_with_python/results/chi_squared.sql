{#
    The probability that a chi-squared variable exceeds `statistic` (Abramowitz and Stegun 1964, 26.4.4 and 26.4.5).
    With an odd number of degrees of `freedom`, the sum starts from the tail for one degree. That comes from its power
    series or, for a large statistic, from its asymptotic series.
#}
{% macro chi_squared_tail(statistic, freedom) -%}
    {%- set half = 'greatest(' ~ statistic ~ ' / 2, 1e-300)' %}
    {%- set term = 'exp(POWER * ln(' ~ half ~ ') - ' ~ half ~ ' - lgamma(POWER + 1))' -%}
    least(1, coalesce(
        list_sum([{{ term.replace('POWER', '(' ~ freedom ~ ' / 2 - k)') }} for k in range(1, {{ freedom }} // 2 + 1)]), 0
    ) + case
        when {{ freedom }} % 2 = 0 then 0
        when {{ half }} < 16 then 1 - list_sum([{{ term.replace('POWER', '(k + 0.5)') }} for k in range(100)])
        else exp(-{{ half }}) / sqrt(pi() * {{ half }})
            * (1 - 0.5 / {{ half }} + 0.75 / {{ half }} ** 2 - 1.875 / {{ half }} ** 3)
    end)
{%- endmacro %}
