-- The problems of a trend study's periods, survey, totals and covariates.
-- One row per problem. `cells` has a row for each area and period. There, effective_size is the survey's effective sample size
-- and effective_count the part of it that answers yes: its successes. area_total is null in a period without totals.
-- A census whose totals are at most 1 gives shares, and no counts.
with periods as (
    select * from {{ ref('intercensal', 'int_trend__periods') }}
),

cells as (
    select * from {{ ref('intercensal', 'int_trend__cells') }}
),

surveyed as (
    select study, period, sum(effective_count) as successes, sum(effective_size) as sampled
    from cells
    group by all
    having sampled > 0
),

sampled_areas as (
    select study, sample_size as respondents, effective_size, population as people from cells
    where effective_size > 0
),

-- How many areas have a total in each period, in the studies that have any totals.
totals_by_period as (
    select study, period, count(area_total) as given
    from cells
    group by study, period
    qualify max(given) over (partition by study) > 0
),

problems as (
    select
        study, 'census' as input, 'error' as severity, 'several_periods' as code,
        'has ' || census_periods || ' periods, and a census is of one. Keep one with  filter:' as message,
        null::bigint as line
    from periods
    where census_periods > 1

    union all

    {{ intercensal.too_many_periods('periods') }}

    union all

    {{ intercensal.period_problems('(select * from periods where census_periods <= 1)') }}

    union all

    select
        cells.study, 'survey', 'error', 'thin_survey',
        'has no respondent in the areas of the study, or all of them answer alike. Check the count and total columns.', null
    from cells
    group by cells.study
    -- All answer alike, and the census would expect over five to answer otherwise, or none at all. A handful of respondents
    -- may well answer alike, where the census says that most people do.
    having
        not coalesce(sum(effective_count) between 1e-9 and sum(effective_size) - 1e-9, false)
        and not coalesce(sum(effective_size * if(effective_count > 0, 1 - census_share, census_share)) between 1e-9 and 5, false)

    union all

    select
        study, 'survey', 'warning', 'extreme_period',
        'has no successes, or nothing else, in the period ' || {{ intercensal.listed('period') }}
        || '. Half a person is moved, to keep the national level finite.',
        null
    from surveyed
    where successes < 1e-9 or successes > sampled - 1e-9
    group by study

    union all

    select
        study, 'area_totals', 'warning', 'not_covered',
        'has no row for the period ' || {{ intercensal.listed('period') }} || ', so only shares are estimated there.', null
    from totals_by_period
    where given = 0
    group by study

    union all

    select
        study, 'area_totals', 'warning', 'empty_area',
        'has nobody in the area ' || {{ intercensal.listed("area || ' in ' || period") }}
        || ', where the survey has respondents or the census had people. It is estimated at zero.', null
    from cells
    where area_total = 0 and (effective_size > 0 or census_total > 0)
    group by study

    union all

    select
        study, 'area_totals', 'warning', 'totals_differ',
        'differs from the totals of closing_census by over 1% in the area ' || {{ intercensal.listed('area') }}
        || '. The shares meet that census, and the counts follow area_totals.', null
    from cells
    where period = closing_period and closing_total > 1 and abs(area_total - closing_total) > 0.01 * closing_total
    group by study

    union all

    {{ intercensal.oversized_survey('sampled_areas', 'weighted: ..., weighted_total: ...') }}

    union all

    {{ intercensal.covariate_problems(ref('intercensal', 'int_trend__covariates')) }}

    union all

    select
        studies.study, null, 'error', 'invalid_setting',
        'benchmarks and roll_up weight each area by its population. Give area_totals, or a census of counts.', null
    from {{ ref('intercensal', 'stg_accepted_studies') }} as studies
    inner join cells on studies.study = cells.study
    where (studies.settings ->> 'benchmarks') is not null or json_array_length(studies.settings -> 'roll_up') > 0
    group by studies.study
    having count(cells.area_total) = 0 and coalesce(max(cells.census_total), 0) <= 1
)

{{ intercensal.described_problems('problems') }}
