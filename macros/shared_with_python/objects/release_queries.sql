{# The selects of the table macros about releases. `stored` is the prefix of the names of the history's tables. #}

{# estimates_as_of(moment): the rows of `cells` that belong to the release of each study that was current at that moment. #}
{% macro select_estimates_as_of(cells, stored) %}
    -- A bare date means the end of that day. A time to come means now, so that it lifts no embargo.
    with _asked as (
        select least(
            case
                when as_utc is null
                    then error(printf('"%s" is no time. {{ intercensal.how_to_write_a_time() }}', moment::varchar))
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


{# release_log(study_name): when each release was cut, and the review events apart from those that go with cutting one. #}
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


{#
    compare_releases(study_name, from_release, to_release): each cell's figures in two releases. It has no rows unless both are
    public. Cells are matched by period only in a series, since elsewhere the period labels a whole release.
#}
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
