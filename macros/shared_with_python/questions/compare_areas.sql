{#
    The difference between two areas' shares, with its interval and the chance that the first is higher.
    Arguments are SQL expressions.

    drawn_figures gives _drawn, with each area's published and drawn share of each category in each draw, and _checked, with
    the study's one row. A mean, which is not additive, stands in the place of the share.
#}
{% macro select_compare_areas(stored, study, first, second) -%}
    with {{ intercensal.asked_study(study, stored) }},

    _area_groups as (
        select
            unnest([({{ first }})::varchar, ({{ second }})::varchar]) as area,
            unnest(['first', 'second']) as group_name,
            1 as weight
    ),

    _category_groups as (select distinct cell_category, cell_category as group_name from _cells),

    {{ intercensal.drawn_figures('_draw_set', '_cells', '_area_groups', '_category_groups') }},

    _differences as (
        select
            figure_stratum, category_group, period, draw,
            max(published_share) filter (area_group = 'first') as first_share,
            max(published_share) filter (area_group = 'second') as second_share,
            max(drawn_share) filter (area_group = 'first') - max(drawn_share) filter (area_group = 'second') as drawn
        from _drawn
        group by figure_stratum, category_group, period, draw
    ),

    _errors as (
        select
            figure_stratum, category_group, period, first_share, second_share,
            avg(drawn - (first_share - second_share)) as bias,
            sqrt(avg((drawn - (first_share - second_share)) ** 2)) as rmse,
            -- A tie counts as half.
            avg((sign(round(drawn, 12)) + 1) / 2) as probability_higher
        from _differences
        group by figure_stratum, category_group, period, first_share, second_share
    ),

    _half_widths as (
        select *, {{ intercensal.half_width('bias', 'rmse', 'multipliers') }} as half_width
        from _errors cross join _checked
    )

    select
        _half_widths.study, release, figure_stratum as stratum, category_group as category, period, first_share, second_share,
        first_share - second_share as share_difference,
        {%- for end, sign in [('lower', '-'), ('upper', '+')] %}
        case
            when not is_additive then share_difference {{ sign }} half_width
            -- A difference of shares lies between -1 and 1.
            when rmse is not null then least(greatest(share_difference {{ sign }} half_width, -1), 1)
        end as share_difference_{{ end }},
        {%- endfor %}
        probability_higher
    from _half_widths
    order by figure_stratum, category_group, period
{%- endmacro %}
