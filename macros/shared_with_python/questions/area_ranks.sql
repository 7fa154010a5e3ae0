{#
    Each area's rank by one category's share, with the interval of its ranks over the draws. Arguments are SQL expressions.

    category_in_each_area gives _figures, with a numbered `figure` for each area and period; _drawn, with each figure in each
    draw; and _checked, with the study's one row. `bound` is the area's population, so an empty area has no rank.
#}
{% macro select_area_ranks(stored, study, category) -%}
    with {{ intercensal.category_in_each_area(stored, study, category) }},

    _drawn_ranks as (
        select figure, list_sort(list(rank)) as ranks
        from (
            select figure, rank() over (partition by period, draw order by round(drawn_share, 12) desc)::integer as rank
            from _drawn
            where bound > 0
        )
        group by figure
    ),

    _ranked as (
        select
            *,
            case
                when bound > 0 then rank() over (partition by period order by round(published_share, 12) desc nulls last)
            end::integer as rank,
            -- The position of the interval's limits among the sorted ranks, counted from either end.
            greatest(floor((len(ranks) + 1) * (1 - confidence) / 2 + 1e-9), 1)::integer as tail
        from _figures left join _drawn_ranks using (figure) cross join _checked
    )

    select
        _ranked.study, release, area_group as area, area_name, category_group as category, period, published_share as share,
        rank, least(ranks[tail], rank) as rank_lower, greatest(ranks[-tail], rank) as rank_upper
    from _ranked
    order by period, rank, area_group
{%- endmacro %}
