{#
    A study's estimates for the user's own groups of areas and of categories, with intervals from its draws.

    A figure is one group of areas and one of categories, in a stratum and period. drawn_figures gives its `published` value,
    its value `drawn` in each draw, its `floor`, which is the least that it can be, and its `bound`, which is the total of all
    categories. It is_additive unless it is a mean, and is_count unless only its share is known. A study is_bounded if each
    area's total is the same in every draw.
#}

{# `study`, `area_groups` and `category_groups` are SQL expressions: the study's name, and two tables' names or null. #}
{% macro select_group_estimates(stored, study, area_groups, category_groups) -%}
    with {{ intercensal.asked_study(study, stored) }},

    _each_area as (select distinct area, area as group_name from _cells),

    _each_category as (select distinct cell_category as category, cell_category as group_name from _cells),

    _given_areas as materialized (
        select given.area::varchar as area, given.group_name::varchar as group_name, coalesce(given.weight::double, 1) as weight
        from ({{ intercensal.users_groups(area_groups, '_each_area') }}) as given
        where given.group_name is not null
    ),

    -- Limits count in whole people, so a group is worked out with a largest weight of 1, and scaled afterwards.
    _scales as (select group_name as area_group, max(weight) as scale from _given_areas group by group_name),

    _area_groups as (
        select area, group_name, coalesce(weight / nullif(scale, 0), 0) as weight
        from _given_areas inner join _scales on group_name = area_group
    ),

    _category_groups as materialized (
        select distinct
            given.category::varchar as cell_category, given.group_name::varchar as group_name, given.weight::double as weight
        from ({{ intercensal.users_groups(category_groups, '_each_category') }}) as given
        where given.group_name is not null or {{ category_groups }} is null
    ),

    {{ intercensal.drawn_figures('_draw_set', '_cells', '_area_groups', '_category_groups', [
        "select 'area_groups has no row with a group_name.' from _area_groups having count(*) = 0",
        "select 'category_groups has no row with a group_name.' from _category_groups having count(*) = 0",
        "select 'category_groups takes no weight.' from _category_groups having bool_or(weight <> 1)",
        intercensal.misweighted_area('_given_areas'),
    ]) }},

    _errors as ({{ intercensal.errors_of_figures('_drawn', '_checked') }}),

    _limits as ({{ intercensal.limits_of_figures('_errors', '_figures', '_checked') }}),

    _estimates as ({{ intercensal.scaled_estimates('_limits', '_scales', shows_names=area_groups ~ ' is null') }})

    select
        * exclude (sample_size, is_outlying, ignores_neighbours, ignores_populations),
        {{ intercensal.grades('_estimates') }},
        sample_size,
        case
            when ignores_populations then 'The study has no area_totals, so its areas count alike in this mean, whatever their size.'
            when ignores_neighbours then 'The model has no places, and takes neighbours to err apart, so this interval may be too narrow.'
        end as caveat
    from _estimates
    order by area, stratum, _estimates.category, period
{%- endmacro %}


{# The rows of the table that `table_name` names, or of the CTE `default` if that is null. It has a column `weight` either way. #}
{% macro users_groups(table_name, default) -%}
    select * from query_table(coalesce({{ table_name }}, '{{ default }}'))
    union all by name
    select null as weight where false
{%- endmacro %}


{# A message on the first area whose weights in a group are not from 0 to 1 in all, or no row. #}
{% macro misweighted_area(area_groups) -%}
    select printf(
        'The weights of the area "%s" in the group "%s" add up to %g. They must be from 0 to 1, so list an area once.',
        area, group_name, sum(weight)
    )
    from {{ area_groups }}
    group by area, group_name
    having not (min(weight) >= 0 and sum(weight) <= 1 + 1e-9)
    order by area, group_name
    limit 1
{%- endmacro %}


{#
    The error_moments of each figure over its draws, in one pass, on three scales: as a count `within` its whole,
    as a count that is `free` of any total, and as an `average`. Its measure decides later which of them is used.
#}
{% macro errors_of_figures(drawn, checked) -%}
    select
        figure,
        {{ intercensal.error_moments('within', 'within_on_scale', 'within_error', exact_below=1e-9) }},
        {{ intercensal.error_moments('free', 'free_on_scale', 'free_error', exact_below=1e-9) }},
        {{ intercensal.error_moments('average', 'average_on_scale', 'average_error', exact_below=0) }}
    from (
        select
            figure,
            least(coalesce(drawn_share, 0), 1) * bound as drawn_within,
            drawn_within - published as within_error,
            ln({{ intercensal.count_as_odds('drawn_within', '0', 'bound') }} / {{ intercensal.count_as_odds('published', '0', 'bound') }})
                as within_on_scale,
            greatest(drawn, floor) - published as free_error,
            case
                when is_bounded then 0
                else ln({{ intercensal.count_as_odds('drawn', 'floor', none) }} / {{ intercensal.count_as_odds('published', 'floor', none) }})
            end as free_on_scale,
            drawn - published as average_error,
            case when on_logs then ln(drawn / published) else average_error end as average_on_scale
        from {{ drawn }} cross join (select is_bounded, on_logs from {{ checked }})
    )
    group by figure
{%- endmacro %}


{# Each figure with its limits on those three scales. #}
{% macro limits_of_figures(errors, figures, checked) -%}
    select
        *,
        {{ intercensal.count_limits('within', 'figures', 'checked', floor='0', bound='figures.bound') }},
        {{ intercensal.count_limits('free', 'figures', 'checked', floor='figures.floor', bound=none) }},
        {{ intercensal.average_limits('average', 'figures.published', 'checked.multipliers', 'checked.on_logs') }}
    from {{ errors }}
    inner join {{ figures }} as figures using (figure)
    cross join {{ checked }} as checked
{%- endmacro %}


{# Those figures in the columns of `estimates`, with counts multiplied by their group's scale. `shows_names` is a condition. #}
{% macro scaled_estimates(limits, scales, shows_names) -%}
    select
        limits.study, release, method, area_group as area, case when {{ shows_names }} then area_name end as area_name,
        figure_stratum as stratum, category_group as category, period,
        case when not is_additive then published when is_count then scale * published end as estimate,
        {%- for end in ['rmse', 'lower', 'upper'] %}
        case
            when not is_additive then average_{{ end }}
            when is_count and is_bounded then scale * within_{{ end }}
            when is_count then scale * free_{{ end }}
        end as estimate_{{ end }},
        {%- endfor %}
        case when is_additive then published_share end as share,
        {%- for end in ['rmse', 'lower', 'upper'] %}
        case when is_additive then within_{{ end }} / nullif(bound, 0) end as share_{{ end }},
        {%- endfor %}
        scale * sample_size as sample_size,
        is_outlying,
        has_several_areas and not has_places as ignores_neighbours,
        has_several_areas and lacks_populations as ignores_populations
    from {{ limits }} as limits
    inner join {{ scales }} using (area_group)
{%- endmacro %}
