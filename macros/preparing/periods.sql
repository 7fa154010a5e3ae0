{#
    Problems of the periods of one kind's studies over time. `periods` has their first_period and closing_period.
    Rows are (study, input, severity, code, message, line).
#}
{% macro period_problems(periods) -%}
    select
        given.study, 'closing_census', 'error',
        if(count(distinct given.period) > 1, 'several_periods', 'closing_not_later'),
        if(
            count(distinct given.period) > 1,
            'has ' || count(distinct given.period) || ' periods, and a census is of one. Keep one with  filter:',
            printf('is of %d, which is not after the census of %d. ', max(given.period), periods.first_period)
            || 'Give the later census, or correct its period with  recode:'
        ),
        null
    from {{ ref('intercensal', 'stg_rows') }} as given
    inner join {{ periods }} as periods on given.study = periods.study
    where given.setting = 'closing_census'
    group by given.study, periods.first_period
    having count(distinct given.period) > 1 or max(given.period) <= periods.first_period

    union all

    select
        given.study, 'survey', 'warning', 'period_before_census',
        printf(
            'has the area %s in %d, before the census of %d. Such rows are left out (%d in all).',
            first(given.area order by given.line, given.area, given.period),
            first(given.period order by given.line, given.area, given.period), periods.first_period, count(*)
        ),
        min(given.line)
    from {{ ref('intercensal', 'stg_rows') }} as given
    inner join {{ periods }} as periods on given.study = periods.study
    where given.setting = 'survey' and given.period < periods.first_period
    group by given.study, periods.first_period

    union all

    select
        studies.study, null, 'error', 'period_before_census',
        printf('periods names %d, before the first period, %d.', list_min((settings -> 'periods')::bigint[]), first_period), null
    from {{ ref('intercensal', 'stg_accepted_studies') }} as studies
    inner join {{ periods }} as periods on studies.study = periods.study
    where list_min((settings -> 'periods')::bigint[]) < first_period
{%- endmacro %}


{# Whether a release's settings are those of a composition over time, in words that PostgreSQL has too. #}
{% macro has_census_period(settings) -%}
    ({{ settings }} like '%"census_period": %' and {{ settings }} not like '%"census_period": null%')
{%- endmacro %}


{# The compositions over time in this build. In any other composition, the period only labels the release. #}
{% macro series_of_tables() -%}
    (
        select study from {{ ref('intercensal', 'stg_studies') }}
        where kind = 'composition' and (settings ->> 'census_period') is not null
    )
{%- endmacro %}
