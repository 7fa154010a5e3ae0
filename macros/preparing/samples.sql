{#
    Problems of a survey that is too large for its population. `sampled` has a row for each domain that has both,
    with study, respondents, effective_size and people. `estimates` says how this kind takes published figures.
    A register is as large, so only fractions or errors beside its counts make it certain that they are estimates.
#}
{% macro oversized_survey(sampled, estimates) -%}
    select
        study, 'survey',
        if(part > 0.75 and (respondents is null or holds_estimates), 'error', 'warning'),
        if(respondents is null, 'invalid_variance', 'large_sample'),
        if(
            respondents is null,
            format('has errors so small that they imply {:,.0f} respondents among {:,.0f} people. ', effective_size, people)
            || 'Give each error in the unit of its estimate, not in per cent.',
            format('has {:,.0f} respondents among the {:,.0f} people of its areas. ', respondents, people)
            || 'If those are estimates of the population, give them with their errors, as in  '
            || 'columns: {' || '{{ estimates }}, margin_of_error: ...}  with  margin_confidence.'
        ) || ' If this source does count nearly everyone, say so with  allow: full_count',
        null
    from (
        select study, sum(respondents) as respondents, sum(effective_size) as effective_size, sum(people) as people
        from {{ sampled }}
        group by study
    )
    inner join (
        select study, list_contains(found, 'holds estimates') as holds_estimates
        from {{ ref('intercensal', 'stg_accepted_studies') }}
        inner join (from {{ ref('intercensal', 'stg_inputs') }} where input = 'survey') using (study)
        where not list_contains((settings -> '$.survey.allow')::varchar[], 'full_count')
    ) using (study)
    cross join lateral (select coalesce(respondents, effective_size / 2) / people as part)
    where part > 0.5
{%- endmacro %}
