{# The periods of studies over time: which a series spans, and how many it may have. #}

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
    Whether stored settings give a census_period, which is what makes a composition a series of tables. A study without
    categories is a series in any case. This matches text, because the published views use it in PostgreSQL too.
#}
{% macro has_census_period(settings) -%}
    ({{ settings }} like '%"census_period": %' and {{ settings }} not like '%"census_period": null%')
{%- endmacro %}
