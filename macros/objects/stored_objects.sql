{# Views and table macros whose names or arguments a dbt model cannot express. They name tables without a schema,
   which DuckDB resolves beside the view, so `intercensal publish` can use the same text. #}

{# A hook that makes all of them beside `this`, but for those whose names the user has taken. #}
{% macro create_stored_objects() %}
    {% if execute %}
        {% set schema, taken = this.without_identifier().render(), intercensal.taken_beside(model) %}
        {# Of two names that differ only in case, the one in this build comes last and keeps the view. #}
        {% for study, settings, about, unit, _ in run_query(
            intercensal.settings_of_views(intercensal.history())
            ~ ' order by study in (select study from ' ~ ref('intercensal', 'stg_studies').render() ~ '), last_cut_at'
        ) %}
            {% if ('study_' ~ study) | lower in taken %}
                {{ log('Warning: ' ~ intercensal.name_is_taken('study_' ~ study), info=true) }}
            {% else %}
                {{ intercensal.remake_study_view(schema, study, fromjson(settings), about, unit) }}
            {% endif %}
        {% endfor %}
        {% set taken = run_query(intercensal.users_macros(this.database, this.schema)).columns[0].values() %}
        {% for name in taken if name in intercensal.table_macros() %}
            {{ log('Warning: ' ~ intercensal.name_is_taken(name), info=true) }}
        {% endfor %}
        {{ intercensal.create_table_macros(schema, intercensal.stored_draws(), taken) }}
    {% endif %}
{% endmacro %}


{#
    Each table macro's parameters and select. `stored` is what stands before the names of private tables. A published copy
    has no inputs, and no figures or acts but those that readers get.
#}
{% macro table_macros(stored='', is_copy=false) %}
    {% set for_reviewers = {} if is_copy else {
        'compare_inputs': ['study_name, from_release, to_release', intercensal.select_compare_inputs(stored)],
        'explain_revision': ['study_name, from_release, to_release', intercensal.select_explain_revision(stored)],
        'release_log': ['study_name', intercensal.select_release_log(stored)],
    } %}
    {% set cells = intercensal.public('estimate_history') if is_copy else stored ~ 'all_estimates' %}
    {{ return(dict(for_reviewers, **{
        'estimates_as_of': ['moment', intercensal.select_estimates_as_of(cells, stored)],
        'compare_releases': ['study_name, from_release, to_release', intercensal.select_compare_releases()],
        'group_estimates': [
            'study, area_groups, category_groups := null',
            intercensal.select_group_estimates(stored, 'study', 'area_groups', 'category_groups'),
        ],
        'compare_areas': ['study, first, second', intercensal.select_compare_areas(stored, 'study', 'first', 'second')],
        'area_ranks': ['study, category := null', intercensal.select_area_ranks(stored, 'study', 'category')],
        'probability_above': ['study, category, share', intercensal.select_probability_above(stored, 'study', 'category', 'share')],
    })) }}
{% endmacro %}


{% macro create_table_macros(schema, stored, taken=[], is_copy=false) %}
    {% for name, (parameters, select) in intercensal.table_macros(stored, is_copy).items() if name not in taken %}
    create or replace macro {{ schema }}.{{ name }}({{ parameters }}) as table {{ select }};
    comment on macro table {{ schema }}.{{ name }} is '{{ intercensal.mark() }}';
    {% endfor %}
{% endmacro %}


{% macro select_estimates_as_of(cells, stored) %}
    -- A bare date means the end of that day. A time to come means now, so that it lifts no embargo.
    with _asked as (
        select least(
            case
                when as_utc is null then error(printf('"%s" is no time. {{ intercensal.how_to_write_a_time() }}', moment::varchar))
                when length(moment::varchar) <= 10 then as_utc + interval 1 day - interval 1 microsecond
                else as_utc
            end,
            {{ intercensal.utc_now() }}
        ) as instant
        from (select {{ intercensal.as_utc('moment') }} as as_utc)
        where moment is not null
    )

    select {{ intercensal.cell_columns() }}
    from {{ cells }}
    where is_published and (study, release) in (
        select (study, max(release))
        from {{ intercensal.public('releases') }}, _asked
        where public_from <= instant and coalesce(withdrawn_at > instant, true)
        group by study
    ) and study not in (
        select study from {{ stored }}acts, _asked
        where act in ('retire', 'restore') and acted_at <= instant
        group by study
        having arg_max(act, position) = 'retire'
    )
{% endmacro %}


{% macro select_release_log(stored) %}
    select * exclude (position) from (
        select study, release, 'cut' as act, released_at as acted_at, released_at as effective_at, reason as note, 0 as position
        from {{ stored }}all_releases
        union all by name
        select * from {{ stored }}acts where act not in ('draft', 'release')
    )
    where study = study_name
    order by acted_at, position
{% endmacro %}


{% macro select_compare_releases() %}
    select
        study, area, max(area_name) as area_name, stratum, category, max(period) as period,
        max(estimate) filter (release = from_release) as previous_estimate,
        max(estimate) filter (release = to_release) as estimate,
        max(estimate) filter (release = to_release) - max(estimate) filter (release = from_release) as change,
        max(share) filter (release = from_release) as previous_share,
        max(share) filter (release = to_release) as share
    from {{ intercensal.public('estimate_history') }}, (
        select bool_or({{ intercensal.has_census_period('settings') }}) as is_series
        from {{ intercensal.public('releases') }} where study = study_name and release in (from_release, to_release)
    )
    where is_published and study = study_name and release in (from_release, to_release)
        and (
            select count(*) filter (release = from_release) * count(*) filter (release = to_release)
            from {{ intercensal.public('estimate_history') }} where study = study_name
        ) > 0
    group by study, area, stratum, category, case when category is null or is_series then period end
{% endmacro %}
