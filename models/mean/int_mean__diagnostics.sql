-- The direct means, the population behind each figure, and the scores against truth.
-- One row per statistic. `term` is the level of a larger area, and is null for an area itself.
{{ config(materialized='view') }}

with cells as (
    select * from {{ ref('intercensal', 'int_mean__cells') }}
),

direct as (
    select
        study, area, period, direct as direct_mean, sqrt(design_variance) as direct_mean_std_error,
        sqrt(smoothed_variance) as smoothed_std_error
    from {{ ref('intercensal', 'int_mean__survey') }}
),

populations as (
    select study, area, period, null as term, population from cells
    union all
    select cells.study, groups.label, cells.period, groups.level, sum(cells.population)
    from cells
    inner join {{ ref('intercensal', 'stg_areas') }} as groups on cells.study = groups.study and cells.area = groups.area
    where groups.level not in ('area', 'area_name') and groups.label is not null
    group by cells.study, cells.period, groups.level, groups.label
    union all
    select study, 'all', period, 'all', sum(population) from cells group by study, period
),

spans as (
    select study, max(period) as last_period from cells
    group by study
),

-- A truth without periods is of the last period.
truth as (
    select study, area, coalesce(given.period, spans.last_period) as period, given.mean as truth
    from {{ ref('intercensal', 'stg_rows') }} as given
    inner join spans using (study)
    where given.setting = 'truth'
    -- A study without periods takes the latest period of a truth that has some.
    qualify spans.last_period is not null or given.period is not distinct from max(given.period) over (partition by study)
),

scores as (
    select
        fitted.study, fitted.method, fitted.period,
        sqrt(avg((fitted.estimate - truth.truth) ** 2)) as rmse,
        avg(fitted.estimate - truth.truth) as mean_difference,
        100 * mean_difference / nullif(abs(avg(truth.truth)), 0) as mean_relative_difference,
        avg((truth.truth between fitted.estimate_lower and fitted.estimate_upper)::integer) as interval_coverage
    from {{ ref('intercensal', 'int_results__fitted') }} as fitted
    inner join truth on fitted.study = truth.study and fitted.area = truth.area and coalesce(fitted.period = truth.period, true)
    -- A record with a level is a larger area's mean.
    where fitted.record = 'cell' and fitted.level is null
    group by fitted.study, fitted.method, fitted.period
)

select * from (unpivot direct on columns(* exclude (study, area, period)) into name statistic value value)
union all by name
select * from (unpivot populations on population into name statistic value value)
union all by name
select * from (unpivot scores on columns(* exclude (study, method, period)) into name statistic value value)
