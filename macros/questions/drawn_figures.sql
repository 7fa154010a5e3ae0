{#
    What the questions in questions.sql share. Arguments are SQL expressions.

    In a stored macro, a bare `study`, `category` or `share` is the parameter, so columns of those names are qualified.
    CTEs start with an underscore, so that they hide no table that the user names. DuckDB 1.x cannot run a stored `if`.
#}

{# The CTEs _asked, with one row that says whether the study has draws, _cells, and _kind with one row. #}
{% macro asked_study(study, stored) -%}
    _asked as materialized (
        select
            sets.*,
            case
                when latest.release is null then printf('There is no study "%s" with a current release.', coalesce(asked.name, 'null'))
                when sets.release is null
                    then printf('The study "%s" has no draws, because an earlier version cut its release, or a later release replaced them. Build it again.', asked.name)
                when sets.message is not null then printf('The study "%s" has no draws, because %s.', asked.name, sets.message)
            end as problem
        from (select ({{ study }})::varchar as name) as asked
        left join {{ intercensal.latest_releases() }} as latest on asked.name = latest.study
        left join {{ stored }}draw_sets as sets on latest.study = sets.study and latest.release = sets.release
    ),

    _cells as not materialized (
        select packed.* exclude (category), packed.category as label
        from {{ stored }}packed_draws as packed
        semi join _asked on packed.study = _asked.study and packed.release = _asked.release
    ),

    _kind as materialized (
        select
            coalesce(bool_or(part in ('mean', 'log_mean')), false) as is_mean, coalesce(bool_or(part = 'log_mean'), false) as on_logs,
            is_mean and count(households) = 0 as is_unweighted
        from _cells
    )
{%- endmacro %}


{#
    Sums of cells, as published in _figures and in each draw in _drawn. It reads the CTEs _area_groups (area, group_name,
    weight) and _category_groups (label, group_name). Each of `problems` is a text, or null if all is well.
#}
{% macro drawn_figures(problems=[], by_stratum=true) -%}
    _checked as materialized (
        select * from _asked cross join _kind
        where coalesce(error(coalesce(
            problem,
            {%- for problem in problems %}
            {{ problem }},
            {%- endfor %}
            (
                select 'The study has no area ' || {{ intercensal.listed('area') }} || '.'
                from (select distinct coalesce(area, 'null') as area from _area_groups anti join _cells using (area))
            ),
            (
                select 'The study has no category ' || {{ intercensal.listed('label') }} || '.'
                from (
                    select distinct coalesce(asked.label, 'null') as label
                    from _category_groups as asked anti join _cells on asked.label is not distinct from _cells.label
                )
            )
        )), true)
    ),

    -- A whole is the sum over all categories, of which a share is taken. Means are weighted by their areas' totals.
    _members as materialized (
        select
            *,
            case
                when is_mean then taken * coalesce(households, 1)
                    / nullif(sum(taken * coalesce(households, 1)) over (partition by area_group, period, is_whole), 0)
                else taken
            end as weight,
            dense_rank() over (order by area_group, layer, period) as whole,
            dense_rank() over (order by area_group, layer, period, is_whole, category_group) as figure
        from (
            select
                _cells.* exclude (steps), areas.group_name as area_group, areas.weight as taken, _checked.is_bounded, _checked.is_mean,
                {{ '_cells.stratum' if by_stratum else 'null::varchar' }} as layer,
                categories.group_name as category_group, categories.is_whole
            from _cells
            cross join _checked
            inner join _area_groups as areas on _cells.area = areas.area
            inner join (
                select distinct label, group_name, false as is_whole from _category_groups
                union all
                select distinct label, null, true from _cells
            ) as categories on _cells.label is not distinct from categories.label
            where categories.is_whole or _cells.part <> 'rest'
        )
    ),

    _sums as materialized (
        select
            figure, whole, is_whole, area_group, layer, category_group, period,
            sum(weight * estimate) as published, sum(weight * lowest) as lowest,
            coalesce(sum(weight * floor), 0) as floor, sum(weight * households) as households,
            bool_or(is_mean) as of_means, sum(taken * sample_size) / count(distinct label) as sample_size,
            count(*) as cells, count(distinct area) filter (weight > 0) > 1 as has_several_areas, max(area_name) as area_name,
            bool_or(is_outlying) and not has_several_areas as is_outlying, bool_and(part <> 'share') as is_count
        from (select * replace (coalesce(label, '') as label) from _members)
        group by figure, whole, is_whole, area_group, layer, category_group, period
    ),

    -- A mean is taken as a share of 1, so that every question about shares serves it too.
    _figures as materialized (
        select
            own.*, case when own.of_means then 1 else wholes.published end as bound,
            wholes.households - own.households as other_households,
            own.cells = wholes.cells and not own.of_means as is_all, own.published / nullif(bound, 0) as published_share
        from _sums as own
        inner join _sums as wholes on own.whole = wholes.whole and wholes.is_whole
        where not own.is_whole
    ),

    -- Where each area's total is known, the wholes need not be added up.
    _summed as materialized (
        select figure, draw, sum(step * steps) as above_lowest
        from (
            select
                _members.figure::integer as figure, _members.weight * _cells.step as step, unnest(_cells.steps) as steps,
                unnest(range(len(_cells.steps)))::integer as draw
            from _cells
            inner join _members on _cells.cell = _members.cell
            where not (_members.is_whole and _members.is_bounded)
        )
        group by figure, draw
    ),

    _drawn as not materialized (
        select
            _figures.*, _summed.draw, _figures.lowest + _summed.above_lowest as drawn,
            case when _figures.is_all then 1 else drawn / nullif(coalesce(wholes.everyone, _figures.bound), 0) end as drawn_share
        from _summed
        inner join _figures on _summed.figure = _figures.figure
        left join (
            select _sums.whole, _summed.draw, _sums.lowest + _summed.above_lowest as everyone
            from _summed inner join _sums on _summed.figure = _sums.figure and _sums.is_whole
        ) as wholes on _figures.whole = wholes.whole and _summed.draw = wholes.draw
    )
{%- endmacro %}
