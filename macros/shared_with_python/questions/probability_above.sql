{#
    For each area, the part of the draws in which one category's share is above `share`. Arguments are SQL expressions.

    category_in_each_area gives _figures, with a numbered `figure` for each area and period; _drawn, with each figure in each
    draw; and _checked, with the study's one row. `bound` is the area's population, so an empty area has no probability.
    A mean, which is not additive, stands in the place of the share, and may have any threshold.
#}
{% macro select_probability_above(stored, study, category, share) -%}
    {%- set threshold = '(' ~ share ~ ')::double' %}
    {%- set not_a_share -%}
        select 'The share must be from 0 to 1, such as 0.25 for 25%.' from _measure
        where not coalesce({{ threshold }} between 0 and 1, false) and _measure.is_additive
    {%- endset %}
    with {{ intercensal.category_in_each_area(stored, study, category, [not_a_share]) }},

    _probabilities as (
        select figure, avg((round(drawn_share, 12) > {{ threshold }})::integer) as probability
        from _drawn
        where bound > 0
        group by figure
    )

    select
        _checked.study, release, area_group as area, area_name, category_group as category, period, published_share as share,
        probability
    from _figures left join _probabilities using (figure) cross join _checked
    order by period, area_group
{%- endmacro %}
