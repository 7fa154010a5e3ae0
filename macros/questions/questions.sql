{# Questions that a release's draws answer. Each is a dbt macro, and a select that a stored table macro shares. #}

{% macro group_estimates(study, area_groups, category_groups=none) -%}
    {{ intercensal.question('group_estimates', [study, area_groups, category_groups]) }}
{%- endmacro %}


{% macro compare_areas(study, first, second) -%}
    {{ intercensal.question('compare_areas', [study, first, second]) }}
{%- endmacro %}


{% macro area_ranks(study, category=none) -%}
    {{ intercensal.question('area_ranks', [study, category]) }}
{%- endmacro %}


{% macro probability_above(study, category, share) -%}
    {{ intercensal.question('probability_above', [study, category, share]) }}
{%- endmacro %}


{% macro question(name, arguments) -%}
    {%- set literals = [] %}
    {%- for argument in arguments %}
        {%- do literals.append('null' if argument is none else intercensal.text_literal(argument | string)) %}
    {%- endfor %}
    {{ intercensal['select_' ~ name](intercensal.stored_draws(), *literals) }}
{%- endmacro %}


{% macro select_group_estimates(stored, study, area_groups, category_groups) -%}
    with {{ intercensal.asked_study(study, stored) }},

    _each_area as (select distinct area, area as group_name from _cells),

    _each_category as (select distinct label as category, label as group_name from _cells),

    _given_areas as materialized (
        select given.area::varchar as area, given.group_name::varchar as group_name, coalesce(given.weight::double, 1) as weight
        from (
            select * from query_table(coalesce({{ area_groups }}, '_each_area'))
            union all by name
            select null as weight where false
        ) as given
        where given.group_name is not null
    ),

    -- Limits count in whole people, so a group is worked out with a largest weight of 1, and scaled afterwards.
    _scales as (select group_name as area_group, max(weight) as scale from _given_areas group by group_name),

    _area_groups as (
        select area, group_name, coalesce(weight / nullif(scale, 0), 0) as weight
        from _given_areas inner join _scales on group_name = area_group
    ),

    _category_groups as materialized (
        select distinct given.category::varchar as label, given.group_name::varchar as group_name, given.weight::double as part_taken
        from (
            select * from query_table(coalesce({{ category_groups }}, '_each_category'))
            union all by name
            select null as weight where false
        ) as given
        where given.group_name is not null or {{ category_groups }} is null
    ),

    {% set misweighted -%}
        (
            select printf(
                'The weights of the area "%s" in the group "%s" add up to %g. They must be from 0 to 1, so list an area once.',
                area, group_name, sum(weight)
            )
            from _given_areas
            group by area, group_name
            having not (min(weight) >= 0 and sum(weight) <= 1 + 1e-9)
            order by area, group_name
            limit 1
        )
    {%- endset %}
    {{ intercensal.drawn_figures([
        "(select 'area_groups has no row with a group_name.' from _area_groups having count(*) = 0)",
        "(select 'category_groups has no row with a group_name.' from _category_groups having count(*) = 0)",
        "(select 'category_groups takes no weight.' from _category_groups having bool_or(part_taken <> 1))",
        misweighted,
    ]) }},

    _errors as (
        select
            figure,
            {%- for name in ['within', 'free', 'mean'] %}
            avg({{ name }}_log) as {{ name }}_bias, sqrt(avg({{ name }}_log * {{ name }}_log)) as {{ name }}_spread,
            case when {{ name }}_spread < {{ 0 if name == 'mean' else 1e-9 }} then 0 else sqrt(avg({{ name }}_miss * {{ name }}_miss)) end as {{ name }}_rmse,
            {%- endfor %}
        from (
            select
                figure,
                least(coalesce(drawn_share, 0), 1) * bound as within,
                ln({{ intercensal.as_odds('within', true) }} / {{ intercensal.as_odds('published', true) }}) as within_log,
                within - published as within_miss,
                case when is_bounded then 0 else ln({{ intercensal.as_odds('drawn', false) }} / {{ intercensal.as_odds('published', false) }}) end
                    as free_log,
                greatest(drawn, floor) - published as free_miss,
                drawn - published as mean_miss,
                case when on_logs then ln(drawn / published) else mean_miss end as mean_log
            from _drawn cross join (select is_bounded, on_logs from _checked)
        )
        group by figure
    ),

    _limits as (
        select *, {{ intercensal.limits('within', true) }}, {{ intercensal.limits('free', false) }},
            {{ intercensal.reach('mean_bias', 'mean_spread') }} as mean_reach,
            {%- for end, sign in [('lower', '-'), ('upper', '+')] %}
            case when on_logs then published * exp({{ sign }}mean_reach) else published {{ sign }} mean_reach end as mean_{{ end }},
            {%- endfor %}
        from _errors inner join _figures using (figure) inner join _scales using (area_group) cross join _checked
    ),

    _named as (
        select
            _limits.study, release, method, area_group as area, case when {{ area_groups }} is null then area_name end as area_name,
            layer as stratum, category_group as category, period,
            case when is_mean then published when is_count then scale * published end as estimate,
            {%- for end in ['rmse', 'lower', 'upper'] %}
            case
                when is_mean then mean_{{ end }}
                when is_count then scale * case when is_bounded then within_{{ end }} else free_{{ end }} end
            end as estimate_{{ end }},
            {%- endfor %}
            case when not is_mean then published_share end as share,
            {%- for end in ['rmse', 'lower', 'upper'] %}
            case when not is_mean then within_{{ end }} / nullif(bound, 0) end as share_{{ end }},
            {%- endfor %}
            scale * sample_size as sample_size, is_outlying, has_several_areas and not has_places as is_unplaced,
            has_several_areas and is_unweighted as is_plain_mean
        from _limits
    )

    select
        * exclude (sample_size, is_outlying, is_unplaced, is_plain_mean),
        {{ intercensal.grades('_named') }},
        sample_size,
        case
            when is_plain_mean then 'The study has no area_totals, so its areas count alike in this mean, whatever their size.'
            when is_unplaced then 'The model has no places, and takes neighbours to err apart, so this interval may be too narrow.'
        end as caveat
    from _named
    order by area, stratum, _named.category, period
{%- endmacro %}


{% macro select_compare_areas(stored, study, first, second) -%}
    with {{ intercensal.asked_study(study, stored) }},

    _area_groups as (
        select unnest([({{ first }})::varchar, ({{ second }})::varchar]) as area, unnest(['a', 'b']) as group_name, 1 as weight
    ),

    _category_groups as (select distinct label, label as group_name from _cells),

    {{ intercensal.drawn_figures() }},

    _differences as (
        select
            layer, category_group, period, draw,
            max(published_share) filter (area_group = 'a') as first_share,
            max(published_share) filter (area_group = 'b') as second_share,
            max(drawn_share) filter (area_group = 'a') - max(drawn_share) filter (area_group = 'b') as drawn
        from _drawn
        group by layer, category_group, period, draw
    ),

    _errors as (
        select
            layer, category_group, period, first_share, second_share,
            avg(drawn - (first_share - second_share)) as bias,
            sqrt(avg((drawn - (first_share - second_share)) ** 2)) as rmse,
            avg((sign(round(drawn, 12)) + 1) / 2) as probability_higher
        from _differences
        group by layer, category_group, period, first_share, second_share
    )

    select
        _checked.study, release, layer as stratum, category_group as category, period, first_share, second_share,
        first_share - second_share as share_difference,
        {%- for end, sign in [('lower', '-'), ('upper', '+')] %}
        case
            when is_mean then share_difference {{ sign }} {{ intercensal.reach('bias', 'rmse') }}
            when rmse is not null then least(greatest(share_difference {{ sign }} {{ intercensal.reach('bias', 'rmse') }}, -1), 1)
        end as share_difference_{{ end }},
        {%- endfor %}
        probability_higher
    from _errors cross join _checked
    order by layer, category_group, period
{%- endmacro %}


{# The CTEs for one category's share of each area, over all strata. #}
{% macro one_category(stored, study, category, problems=[]) -%}
    {{ intercensal.asked_study(study, stored) }},

    _area_groups as (select distinct area, area as group_name, 1 as weight from _cells),

    _category_groups as (select ({{ category }})::varchar as label, label as group_name),

    {{ intercensal.drawn_figures(problems, false) }}
{%- endmacro %}


{% macro select_area_ranks(stored, study, category) -%}
    with {{ intercensal.one_category(stored, study, category) }},

    _ranks as (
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
            case when bound > 0 then rank() over (partition by period order by round(published_share, 12) desc nulls last) end::integer as rank,
            greatest(floor((len(ranks) + 1) * (1 - confidence) / 2 + 1e-9), 1)::integer as tail
        from _figures left join _ranks using (figure) cross join _checked
    )

    select
        _ranked.study, release, area_group as area, area_name, category_group as category, period, published_share as share,
        rank, least(ranks[tail], rank) as rank_lower, greatest(ranks[-tail], rank) as rank_upper
    from _ranked
    order by period, rank, area_group
{%- endmacro %}


{% macro select_probability_above(stored, study, category, share) -%}
    {%- set threshold = '(' ~ share ~ ')::double' %}
    with {{ intercensal.one_category(stored, study, category, [
        "case when " ~ threshold ~ " between 0 and 1 or (select _kind.is_mean from _kind) then null else 'The share must be from 0 to 1, such as 0.25 for 25%.' end"
    ]) }},

    _chances as (
        select figure, avg((round(drawn_share, 12) > {{ threshold }})::integer) as probability
        from _drawn
        where bound > 0
        group by figure
    )

    select
        _checked.study, release, area_group as area, area_name, category_group as category, period, published_share as share,
        probability
    from _figures left join _chances using (figure) cross join _checked
    order by period, area_group
{%- endmacro %}
