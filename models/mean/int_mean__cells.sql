-- One row per area and period, from the survey's first period to the last that it or the settings name.
-- `direct` is the survey's mean, with the variances of int_mean__survey, and is null without a sample. `census` is an earlier
-- mean of the area. `benchmark` is the known mean of the larger area that it lies in, or of all areas.
with given as (
    select * from {{ intercensal.of_kind('stg_rows', 'mean') }}
),

survey as (
    select * from {{ ref('intercensal', 'int_mean__survey') }}
),

spans as (
    select * from {{ ref('intercensal', 'int_mean__periods') }}
),

-- A study without periods has the one period null. One that is too long will be refused, and is cut short meanwhile.
grid as (
    select
        study, areas.area,
        unnest(coalesce(
            range(first_period, least(last_period, first_period + {{ intercensal.most_periods() }}) + 1), [null]
        ))::integer as period
    from {{ ref('intercensal', 'stg_areas') }} as areas
    inner join spans using (study)
    where areas.level = 'area'
),

-- Each area's total in the nearest period that has one, or the earlier of two that are as near.
populations as (
    select
        grid.study, grid.area, grid.period,
        -- The quarter breaks the tie. A study without periods takes the latest total.
        arg_min(given.count, coalesce(abs(given.period - grid.period + 0.25), -given.period, 0)) as population
    from grid
    inner join given on grid.study = given.study and grid.area = given.area and given.setting = 'area_totals'
    group by all
),

censuses as (
    select study, area, mean as census, max(period) over (partition by study) as census_period from given
    where setting = 'census'
    qualify row_number() over (partition by study, area order by period) = 1
),

-- Each benchmark, repeated for the areas that it covers. One without an area covers all, and one without periods is of the last.
benchmarks as (
    select
        given.study, areas.area, coalesce(given.period, spans.last_period) as period, given.mean as benchmark,
        sqrt(given.error_variance) as benchmark_error
    from given
    inner join spans on given.study = spans.study
    inner join {{ ref('intercensal', 'stg_inputs') }} as inputs on given.study = inputs.study and given.input = inputs.input
    inner join {{ ref('intercensal', 'stg_areas') }} as areas
        on given.study = areas.study and coalesce(inputs.level, 'area') = areas.level and coalesce(given.area = areas.label, true)
    where given.setting = 'benchmarks'
)

select
    grid.study, grid.area, grid.period,
    survey.direct, survey.smoothed_variance, survey.textbook_variance, survey.precision, survey.fold_weights,
    if(survey.study is null, 0, survey.sample_size) as sample_size,
    populations.population,
    censuses.census,
    max(censuses.census_period) over (partition by grid.study) as census_period,
    benchmarks.benchmark, benchmarks.benchmark_error
from grid
left join censuses on grid.study = censuses.study and grid.area = censuses.area
{% for name in ['survey', 'populations', 'benchmarks'] %}
    left join {{ name }}
        on grid.study = {{ name }}.study and grid.area = {{ name }}.area and grid.period is not distinct from {{ name }}.period
{% endfor %}
