{# What can be wrong with the periods of a study over time. #}

{#
    The error of each series that passes the limit on periods. `periods` has its study, first_period and last_period.
    Rows are (study, input, severity, code, message, line).
#}
{% macro too_many_periods(periods) -%}
    select
        study, null, 'error', 'too_large',
        printf(
            'the study runs from %d to %d, past the limit of {{ intercensal.most_periods() }} periods. ',
            first_period, last_period
        ) || 'Number the periods in equal steps of time with  recode:',
        null
    from {{ periods }}
    where not {{ intercensal.is_within_period_limit('first_period', 'last_period') }}
{%- endmacro %}


{#
    The problems of a closing census, a survey or a `periods` setting that is out of order with the series' census.
    `periods` has each study's first_period. Rows are (study, input, severity, code, message, line).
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
