{#
    Adds a study's cells up into the figures that a question asks about, as they were published and in each draw.

    A figure is one group of areas and one group of categories, in a stratum and a period. Its whole is the sum over
    all categories in the same areas, of which it is a share. Each macro's arguments name the relations that it reads.

    A cell's draws are `lowest` plus `step` times each of `steps`, and `floor` is the least that it can be. `part` says what
    they are of: a count, a share, a mean, or the `rest` outside a proportion's count. A cell is_additive unless it is a mean.
    A study is_bounded if each area's total is the same in every draw.
#}

{#
    The CTEs _checked, with one row for the study; _figures, with the published figures; and _drawn, with each in each draw.
    `draw_set` and `cells` are from asked_study. `area_groups` has (area, group_name, weight), and `category_groups`
    has (cell_category, group_name). `problems` are as in checked_question, and may read the CTE _measure.
#}
{% macro drawn_figures(draw_set, cells, area_groups, category_groups, problems=[], by_stratum=true) -%}
    _measure as materialized ({{ intercensal.measure_of_cells(cells) }}),

    _checked as materialized (
        {{ intercensal.checked_question(draw_set, '_measure', cells, area_groups, category_groups, problems) }}
    ),

    _members as materialized ({{ intercensal.figure_members(cells, '_checked', area_groups, category_groups, by_stratum) }}),

    _sums as materialized ({{ intercensal.published_sums('_members') }}),

    _figures as materialized ({{ intercensal.figures_within_wholes('_sums') }}),

    _drawn_sums as materialized ({{ intercensal.drawn_sums(cells, '_members') }}),

    _drawn as not materialized ({{ intercensal.figures_in_draws('_figures', '_sums', '_drawn_sums') }})
{%- endmacro %}


{#
    One row for each cell in each figure and each whole, which are numbered. `weight` is what the cell is multiplied by:
    the part of its area that the group takes or, in an average, its part of the group's population.
#}
{% macro figure_members(cells, checked, area_groups, category_groups, by_stratum) -%}
    select
        *,
        case
            when is_additive then part_taken
            else part_taken * coalesce(population, 1)
                / nullif(sum(part_taken * coalesce(population, 1)) over (partition by area_group, period, is_whole), 0)
        end as weight,
        dense_rank() over (order by area_group, figure_stratum, period) as whole,
        dense_rank() over (order by area_group, figure_stratum, period, is_whole, category_group) as figure
    from (
        select
            cells.* exclude (steps), checked.is_bounded,
            areas.group_name as area_group, areas.weight as part_taken,
            {{ 'cells.stratum' if by_stratum else 'null::varchar' }} as figure_stratum,
            categories.group_name as category_group, categories.is_whole
        from {{ cells }} as cells
        cross join {{ checked }} as checked
        inner join {{ area_groups }} as areas on cells.area = areas.area
        inner join (
            select distinct cell_category, group_name, false as is_whole from {{ category_groups }}
            union all
            select distinct cell_category, null, true from {{ cells }}
        ) as categories on cells.cell_category is not distinct from categories.cell_category
        -- The people outside a proportion's count belong only to its whole.
        where categories.is_whole or cells.part <> 'rest'
    )
{%- endmacro %}


{# One row for each figure and each whole, with its published value and the sum of its cells' lowest draws. #}
{% macro published_sums(members) -%}
    select
        figure, whole, is_whole, area_group, figure_stratum, category_group, period,
        sum(weight * estimate) as published,
        sum(weight * lowest) as lowest,
        coalesce(sum(weight * floor), 0) as floor,
        sum(weight * households_seen) as households_seen,
        -- Each category of an area repeats that area's sample size.
        sum(part_taken * sample_size) / count(distinct coalesce(cell_category, '')) as sample_size,
        count(*) as cell_count,
        count(distinct area) filter (weight > 0) > 1 as has_several_areas,
        max(area_name) as area_name,
        bool_or(is_outlying) and not has_several_areas as is_outlying,
        bool_and(is_additive) as is_sum,
        bool_and(part <> 'share') as is_count
    from {{ members }}
    group by figure, whole, is_whole, area_group, figure_stratum, category_group, period
{%- endmacro %}


{#
    The figures alone, each with the `bound` that its whole sets and its share of that.
    An average is taken as a share of 1, so that every question about shares serves it too.
#}
{% macro figures_within_wholes(sums) -%}
    select
        figures.*,
        case when figures.is_sum then wholes.published else 1 end as bound,
        wholes.households_seen - figures.households_seen as other_households_seen,
        figures.is_sum and figures.cell_count = wholes.cell_count as is_all_of_whole,
        figures.published / nullif(bound, 0) as published_share
    from {{ sums }} as figures
    inner join {{ sums }} as wholes on figures.whole = wholes.whole and wholes.is_whole
    where not figures.is_whole
{%- endmacro %}


{#
    For each figure and draw, how far it lies above the sum of its cells' lowest draws.
    Where each area's total is the same in every draw, the wholes need not be added up.
#}
{% macro drawn_sums(cells, members) -%}
    select figure, draw, sum(step * steps) as above_lowest
    from (
        select
            members.figure::integer as figure, members.weight * cells.step as step,
            unnest(cells.steps) as steps, unnest(range(len(cells.steps)))::integer as draw
        from {{ cells }} as cells
        inner join {{ members }} as members on cells.cell = members.cell
        where not (members.is_whole and members.is_bounded)
    )
    group by figure, draw
{%- endmacro %}


{# Each of the figures in each draw, with its value as `drawn` and its share of that draw's whole as `drawn_share`. #}
{% macro figures_in_draws(figures, sums, drawn_sums) -%}
    select
        figures.*, draws.draw, figures.lowest + draws.above_lowest as drawn,
        case
            when figures.is_all_of_whole then 1
            else drawn / nullif(coalesce(wholes.drawn_whole, figures.bound), 0)
        end as drawn_share
    from {{ drawn_sums }} as draws
    inner join {{ figures }} as figures on draws.figure = figures.figure
    left join (
        select sums.whole, whole_draws.draw, sums.lowest + whole_draws.above_lowest as drawn_whole
        from {{ drawn_sums }} as whole_draws
        inner join {{ sums }} as sums on whole_draws.figure = sums.figure and sums.is_whole
    ) as wholes on figures.whole = wholes.whole and draws.draw = wholes.draw
{%- endmacro %}


{# The CTEs of asked_study and drawn_figures, for one category's share of each area over all strata. #}
{% macro category_in_each_area(stored, study, category, problems=[]) -%}
    {{ intercensal.asked_study(study, stored) }},

    _area_groups as (select distinct area, area as group_name, 1 as weight from _cells),

    _category_groups as (select ({{ category }})::varchar as cell_category, cell_category as group_name),

    {{ intercensal.drawn_figures('_draw_set', '_cells', '_area_groups', '_category_groups', problems, by_stratum=false) }}
{%- endmacro %}
