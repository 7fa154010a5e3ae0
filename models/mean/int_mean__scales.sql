-- Checks that published standard errors, and benchmarks, can be in the same unit as the survey's means.
-- One row per study with published errors, and one per benchmark. `fault` names what is wrong, and is null if nothing is.
-- `survey` has a row for each sampled area and period, with its mean `direct` and the given variance of that, design_variance.
{{ config(materialized='view') }}

with survey as (
    select * from {{ ref('intercensal', 'int_mean__survey') }}
),

studies as (
    select study, settings from {{ ref('intercensal', 'stg_accepted_studies') }}
    where kind = 'mean'
),

-- The standard deviation of the means, and a robust one: a normal's quartiles are 1.349 standard deviations apart.
spreads as (
    select
        study,
        stddev_samp(direct) as spread,
        (quantile_cont(direct, 0.75) - quantile_cont(direct, 0.25)) / 1.349 as usual_spread
    from survey
    group by study
),

-- The published means with their errors. Those of an earlier study are left out, because they are smoothed, and so lie
-- closer together than their errors suggest.
published as (
    select
        survey.*,
        -- The mean of the means, each weighted by its precision.
        sum(survey.direct / survey.design_variance) over in_study / sum(1 / survey.design_variance) over in_study as centre,
        list_contains(inputs.roles, 'variance') and not list_contains(inputs.roles, 'error_variance') as has_variances
    from survey
    inner join studies on survey.study = studies.study
    inner join {{ ref('intercensal', 'stg_inputs') }} as inputs on survey.study = inputs.study and inputs.setting = 'survey'
    where
        survey.design_variance > 0
        and (studies.settings ->> '$.survey.records') = 'false'
        and (studies.settings ->> '$.survey.study') is null
        and not list_contains((studies.settings -> '$.survey.allow')::varchar[], 'errors')
    window in_study as (partition by survey.study)
),

errors as (
    select
        study,
        count(*) - 1 as freedom,
        -- Cochran's statistic for each degree of freedom. It is 1 or more if the errors are right.
        sum((direct - centre) ** 2 / design_variance) / nullif(freedom, 0) as scatter,
        median(sqrt(design_variance)) as median_error,
        -- The standard deviation between an area's people that the errors imply. It is null without counts of respondents.
        median(sqrt(design_variance * sample_size)) as between_people,
        max(direct) > min(direct) as do_differ,
        bool_or(has_variances) as are_variances
    from published
    group by study
),

-- Each benchmark beside the survey's mean over the same areas, in the survey's nearest period. The quarter breaks a tie in
-- favour of the earlier. gap_error is the standard error of their difference.
gaps as (
    select
        cells.study, cells.period, cells.benchmark,
        min(cells.area) as area,
        sum(cells.population * survey.direct) / sum(cells.population) as survey_mean,
        sqrt(
            sum(cells.population ** 2 * survey.smoothed_variance) / sum(cells.population) ** 2
            + coalesce(max(cells.benchmark_error), 0) ** 2
        ) as gap_error
    from {{ ref('intercensal', 'int_mean__cells') }} as cells
    inner join survey on cells.study = survey.study and cells.area = survey.area
    where cells.benchmark is not null and cells.population > 0
    group by cells.study, cells.period, cells.benchmark, survey.period
    qualify
        row_number() over (
            partition by cells.study, cells.period, cells.benchmark order by abs(survey.period - cells.period + 0.25)
        ) = 1
)

select
    errors.study, 'survey' as input, errors.median_error, spreads.spread,
    case
        -- Chance gives so little scatter less than once in 10,000 surveys.
        when errors.do_differ and errors.scatter < least(0.01, 1e-5 ** (2 / errors.freedom)) then 'too large'
        when errors.freedom < 4 then null
        -- The errors are tiny beside the spread of the means, but the given variances are about as large as that spread.
        when
            errors.are_variances and spreads.usual_spread > 20 * errors.median_error
            and errors.median_error ** 2 between spreads.spread / 30 and 3 * spreads.spread
            then 'not variances'
        -- People within an area differ at least a fifth as much as areas do.
        when spreads.usual_spread > 5 * errors.between_people then 'too small'
        when errors.between_people is null and spreads.usual_spread > 300 * errors.median_error then 'doubtful'
    end as fault
from errors
inner join spreads on errors.study = spreads.study

union all by name

select
    gaps.*, 'benchmarks' as input, spreads.spread,
    -- A survey may be biased, but not by a factor of three. Near zero a ratio means nothing, so the gap must be large too.
    if(
        not coalesce(gaps.benchmark / nullif(gaps.survey_mean, 0) between 1 / 3 and 3, false)
        and abs(gaps.benchmark - gaps.survey_mean) > greatest(5 * gaps.gap_error, least(spreads.spread, spreads.usual_spread)),
        'other unit', null
    ) as fault
from gaps
inner join spreads on gaps.study = spreads.study
inner join studies on gaps.study = studies.study
where not list_contains((studies.settings -> '$.benchmarks.allow')::varchar[], 'outliers')
