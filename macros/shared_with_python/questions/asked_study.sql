{#
    Finds the draws of the study that a question names, and checks the question against them.
    `study` is a SQL expression for the name, and `stored` is the prefix of the history's tables, such as a schema and a dot.
#}

{# The CTEs _draw_set, which has one row, and _cells, which has the study's packed draws. #}
{% macro asked_study(study, stored) -%}
    _draw_set as materialized ({{ intercensal.current_draw_set(study, stored) }}),

    _cells as not materialized ({{ intercensal.packed_cells('_draw_set', stored) }})
{%- endmacro %}


{#
    One row, with the draw set of the study's current release: what all its draws share, such as the level of confidence.
    If it has no draws, `problem` says why.
#}
{% macro current_draw_set(study, stored) -%}
    select
        sets.* exclude (message),
        case
            when latest.release is null
                then printf('There is no study "%s" with a current release.', coalesce(asked.name, 'null'))
            when sets.release is null
                then printf(
                    'The study "%s" has no draws, because an earlier version cut its release, '
                    || 'or a later release replaced them. Build it again.',
                    asked.name
                )
            when sets.message is not null then printf('The study "%s" has no draws, because %s.', asked.name, sets.message)
        end as problem
    from (select ({{ study }})::varchar as name) as asked
    left join {{ intercensal.latest_releases() }} as latest on asked.name = latest.study
    left join {{ stored }}draw_sets as sets on latest.study = sets.study and latest.release = sets.release
{%- endmacro %}


{#
    The packed draws of that release, one row for each cell. The history stores two things as `households`:
    for an average it is the `population` that weights it, and for a count the `households_seen` by the census and the survey.
#}
{% macro packed_cells(draw_set, stored) -%}
    select
        packed.* exclude (category, households),
        packed.category as cell_category,
        packed.part not in ('mean', 'log_mean') as is_additive,
        case when not is_additive then packed.households end as population,
        case when is_additive then packed.households end as households_seen
    from {{ stored }}packed_draws as packed
    semi join {{ draw_set }} as asked on packed.study = asked.study and packed.release = asked.release
{%- endmacro %}


{# One row, which says of those cells whether they add up or are averaged, and whether their errors are on a log scale. #}
{% macro measure_of_cells(cells) -%}
    select
        coalesce(bool_and(cells.is_additive), true) as is_additive,
        coalesce(bool_or(cells.part = 'log_mean'), false) as on_logs,
        coalesce(bool_and(not cells.is_additive and cells.population is null), false) as lacks_populations
    from {{ cells }} as cells
{%- endmacro %}


{#
    The one row of the `draw_set` and of the `measure`, or an error with the first problem that the question has.
    Each of the further `problems` is a SQL expression that gives a message, or null if all is well.
    error(null) is null and raises nothing, so the row passes if there is no message.
#}
{% macro checked_question(draw_set, measure, cells, area_groups, category_groups, problems) -%}
    select * from {{ draw_set }} cross join {{ measure }}
    where coalesce(error(coalesce(
        problem,
        {%- for problem in problems %}
        ({{ problem }}),
        {%- endfor %}
        ({{ intercensal.unknown_areas(area_groups, cells) }}),
        ({{ intercensal.unknown_categories(category_groups, cells) }})
    )), true)
{%- endmacro %}


{# A message that lists the areas of the groups that the cells lack, or null if there is none. #}
{% macro unknown_areas(area_groups, cells) -%}
    select 'The study has no area ' || {{ intercensal.listed('area') }} || '.'
    from (select distinct coalesce(area, 'null') as area from {{ area_groups }} anti join {{ cells }} using (area))
{%- endmacro %}


{# The same for the categories of the groups. #}
{% macro unknown_categories(category_groups, cells) -%}
    select 'The study has no category ' || {{ intercensal.listed('unknown') }} || '.'
    from (
        select distinct coalesce(asked.cell_category, 'null') as unknown
        from {{ category_groups }} as asked
        anti join {{ cells }} as cells on asked.cell_category is not distinct from cells.cell_category
    )
{%- endmacro %}
