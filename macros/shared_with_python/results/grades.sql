{#
    The columns `cv` and `quality`. `figures` names the relation that has the estimates, their errors and `is_outlying`.
    A figure is not graded good if its area's sample is outlying, or if it is a mean of one or two respondents.
    `cv` is the coefficient of variation of the estimate, or of the share where there is no estimate.
#}
{% macro grades(figures) -%}
    {#- Only a mean has no share. -#}
    {%- set averages_one_or_two = 'coalesce(' ~ figures ~ '.share is null and sample_size in (1, 2), false)' -%}
    case
        when estimate is null then share_rmse / nullif({{ figures }}.share, 0)
        else estimate_rmse / nullif(abs(estimate), 0)
    end as cv,
    case
        when cv = 0 then 'good'
        when cv <= 0.165 and is_outlying is not true and not {{ averages_one_or_two }} then 'good'
        when cv <= 0.333 then 'caution'
        when coalesce(estimate_rmse, share_rmse) > 0 then 'unreliable'
    end as quality
{%- endmacro %}
