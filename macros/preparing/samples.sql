{#
    The problem of each survey whose sample is over half the size of its population. `sampled` has a row for each
    domain that has both a sample and a population, with study, respondents, effective_size and people. `estimates` is the
    text of the `columns` setting by which this kind takes published estimates.

    A register is as large, so this is an error only where fractions or errors beside the counts show that they are
    estimates (holds_estimates), or where there are no counts. Without counts, half the effective size stands for the
    respondents. Rows are (study, input, severity, code, message, line).
#}
{% macro oversized_survey(sampled, estimates) -%}
    (
        with sizes as (
            select
                study, sum(respondents) as all_respondents, sum(effective_size) as all_effective, sum(people) as all_people,
                coalesce(all_respondents, all_effective / 2) / all_people as sampling_fraction
            from {{ sampled }}
            group by study
        ),

        not_full_counts as (
            select study, inputs.holds_estimates
            from {{ ref('intercensal', 'stg_accepted_studies') }} as studies
            inner join {{ ref('intercensal', 'stg_inputs') }} as inputs using (study)
            where inputs.input = 'survey' and not list_contains((studies.settings -> '$.survey.allow')::varchar[], 'full_count')
        )

        select
            study, 'survey',
            if(sampling_fraction > 0.75 and (all_respondents is null or holds_estimates), 'error', 'warning'),
            if(all_respondents is null, 'invalid_variance', 'large_sample'),
            if(
                all_respondents is null,
                format(
                    'has errors so small that they imply {:,.0f} respondents among {:,.0f} people. ', all_effective, all_people
                ) || 'Give each error in the unit of its estimate, not in per cent.',
                format('has {:,.0f} respondents among the {:,.0f} people of its areas. ', all_respondents, all_people)
                || 'If those are estimates of the population, give them with their errors, as in  '
                || 'columns: {' || '{{ estimates }}, margin_of_error: ...}  with  margin_confidence.'
            ) || ' If this source does count nearly everyone, say so with  allow: full_count',
            null
        from sizes
        inner join not_full_counts using (study)
        where sampling_fraction > 0.5
    )
{%- endmacro %}
