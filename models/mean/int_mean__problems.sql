-- The problems of a mean study's survey, periods and other inputs.
-- One row per problem. `survey` has a row for each sampled area and period. There, `direct` is its mean, design_variance the
-- variance as given, or null if that is zero or absent, and smoothed_variance the one that the models use. on_logs is the
-- setting transform: log.
with given as (
    select * from {{ intercensal.of_kind('stg_rows', 'mean') }}
),

studies as (
    select study, settings from {{ ref('intercensal', 'stg_accepted_studies') }}
    where kind = 'mean'
),

survey as (
    select * from {{ ref('intercensal', 'int_mean__survey') }}
),

cells as (
    select * from {{ ref('intercensal', 'int_mean__cells') }}
),

-- The checks of units. `fault` names what is wrong, or is null. `spread` is the standard deviation of the direct means.
scales as (
    select *, printf('%.2g', median_error)::double as rough_error, printf('%.2g', spread)::double as rough_spread
    from {{ ref('intercensal', 'int_mean__scales') }}
),

areas_without_errors as (
    select study, area, min(line) as line from survey
    where design_variance is null and smoothed_variance > 0
    group by all
),

areas_without_census as (
    select distinct study, area from cells
    where census is null
),

problems as (
    select
        study, 'survey' as input, 'error' as severity, 'thin_survey' as code,
        'has no mean for any area of the study. Check its areas, its weights and its counts.' as message, null::bigint as line
    from studies
    anti join survey using (study)

    union all

    select
        study, 'survey', 'error', 'invalid_variance',
        'has nothing to show how precise its means are. Give each a standard_error or a margin_of_error above zero or, '
        || 'if a row is one person, set  records: true  Records need values that differ.',
        null
    from survey
    where direct > 0 or not on_logs
    group by study
    having not bool_and(coalesce(smoothed_variance > 0, false))

    union all

    select
        study, 'survey', 'warning', 'unknown_figure',
        'has an error of zero, or none, for the area ' || {{ intercensal.listed('area') }}
        || '. No mean of a sample is exact, so each takes an error from those of the other areas.',
        min(line)
    from areas_without_errors
    semi join (select study from studies where (settings ->> '$.survey.records') = 'false') as published using (study)
    group by study

    union all

    select
        study, input, 'error', 'not_positive',
        printf('has a mean of %g%s, which has no log', min(mean), coalesce(' for "' || arg_min(area, (mean, area)) || '"', ''))
        || printf(' (%d in all). Correct it, mark it as unknown with  marks:  or remove  transform: log', count(*)),
        arg_min(line, (mean, area))
    from given
    inner join studies using (study)
    where
        (settings ->> 'transform') = 'log' and mean <= 0
        -- A survey's mean that has a count of respondents is judged in the next part.
        and (setting in ('census', 'benchmarks') or (setting = 'survey' and count is null))
    group by study, input

    union all

    select
        study, 'survey', if(2 * count(*) filter (direct <= 0) >= count(*), 'error', 'warning') as severity, 'not_positive',
        'has a mean of zero or less for the area ' || {{ intercensal.listed('area', 'direct <= 0') }} || ', which has no log. '
        || if(
            severity = 'error', 'That is half of its means or more. Remove  transform: log',
            'The method hierarchical takes it as a sample whose mean is zero, and the others as no sample.'
        ),
        min(line) filter (direct <= 0)
    from survey
    where on_logs and sample_size is not null
    group by study
    having bool_or(direct <= 0)

    union all

    select
        study, input, if(fault = 'doubtful', 'warning', 'error'), 'invalid_variance',
        printf('has standard errors of about %.10g, but its means differ by about %.10g. ', rough_error, rough_spread)
        || case fault
            when 'too large'
                then 'Errors so large would scatter them far more. If they are variances, name them as variance in columns.'
            when 'not variances'
                then 'Its variances have the size of standard errors. If they are, name them as standard_error in columns.'
            else 'Errors so small need a far larger sample. Check that they are in the unit of the means, and no variances.'
        end
        || ' If they are right, say so with  allow: errors',
        null
    from scales
    where input = 'survey' and fault is not null

    union all

    select
        study, input, 'error', 'benchmark_differs',
        arg_min(
            printf(
                'has a mean of %.6g, where the survey has %.6g for the same areas, such as "%s"', benchmark, survey_mean, area
            ),
            (area, period)
        )
        || printf(' (%d in all). Give both in one unit, such as a year. If they are, say so with  allow: outliers', count(*)),
        null
    from scales
    where input = 'benchmarks' and fault is not null
    group by study, input

    union all

    select
        study, 'census', 'error', 'several_periods',
        'has ' || count(distinct period) || ' periods, and a census is of one. Keep one with  filter:', null
    from given
    where setting = 'census'
    group by study
    having count(distinct period) > 1

    union all

    select
        study, 'census', 'warning', 'not_covered',
        'has no mean for the area ' || {{ intercensal.listed('area') }} || '. Each starts from the mean of the others.', null
    from areas_without_census
    semi join (select study from given where setting = 'census') as counted using (study)
    group by study

    union all

    {{ intercensal.too_many_periods(ref('intercensal', 'int_mean__periods')) }}

    union all

    select
        study, 'survey', 'error', 'invalid_period',
        'has no period, which the setting periods needs. Give it as  period: 2021  or name its column.', null
    from survey
    semi join (select study from cells where period is not null) as dated using (study)
    where period is null
    group by study

    union all

    select
        study, 'benchmarks', 'warning', 'unused_setting',
        'has no mean for any period and area of the study, so it changes no figure.', null
    from cells
    semi join (select study from given where setting = 'benchmarks') as benchmarked using (study)
    group by study
    having count(benchmark) = 0

    union all

    {{ intercensal.covariate_problems(ref('intercensal', 'int_mean__covariates')) }}
)

{{ intercensal.described_problems('problems') }}
