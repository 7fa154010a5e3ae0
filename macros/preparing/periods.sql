{# The periods of studies over time: which a series spans, how many it may have, and what can be wrong with them. #}

{# The most periods that a series may span. An area's effects form one block, whose cost grows with the cube of its length. #}
{% macro most_periods() %}
    {{ return(200) }}
{% endmacro %}


{% macro is_within_period_limit(first_period, last_period) -%}
    ({{ last_period }} - {{ first_period }} < {{ intercensal.most_periods() }})
{%- endmacro %}


{#
    A select of the span of each series. Intake runs it too, to estimate a study's size.
    `studies` has the columns study and settings, and `rows` the study, setting and period of the inputs' rows.

    first_period is the setting census_period, or else the census's period, or else the survey's first.
    first_requested_period is the earliest that the settings `period` and `periods` ask for.
    last_period is the latest that those settings, the survey, the totals or a closing census name.
#}
{% macro period_spans(studies, rows) -%}
    select
        study,
        coalesce(
            (studies.settings ->> 'census_period')::integer,
            min(dates.period) filter (dates.setting = 'census'),
            min(dates.period) filter (dates.setting = 'survey')
        ) as first_period,
        (studies.settings ->> 'period')::integer as stated_period,
        least(stated_period, list_min((studies.settings -> 'periods')::bigint[])) as first_requested_period,
        greatest(
            max(dates.period) filter (dates.setting in ('survey', 'area_totals', 'category_totals', 'closing_census')),
            list_max((studies.settings -> 'periods')::bigint[]),
            stated_period
        ) as last_period,
        max(dates.period) filter (dates.setting = 'closing_census') as closing_period,
        count(dates.period) filter (dates.setting = 'census') as census_periods
    from {{ studies }} as studies
    left join (select distinct study, setting, period from {{ rows }}) as dates using (study)
    group by study, studies.settings
{%- endmacro %}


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


{#
    Whether stored settings give a census_period, which is what makes a composition a series of tables. A study without
    categories is a series in any case. This matches text, because the published views use it in PostgreSQL too.
#}
{% macro has_census_period(settings) -%}
    ({{ settings }} like '%"census_period": %' and {{ settings }} not like '%"census_period": null%')
{%- endmacro %}


{# A subquery of the studies in this build that are a series of tables. In any other table, the period only labels the release. #}
{% macro series_of_tables() -%}
    (
        select study from {{ ref('intercensal', 'stg_studies') }}
        where kind = 'composition' and {{ intercensal.has_census_period('settings') }}
    )
{%- endmacro %}
