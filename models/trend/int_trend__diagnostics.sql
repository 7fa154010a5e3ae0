-- Each area's change since the census, and the scores against truth.
-- One row per statistic, method and period, and per area too for a change. In `fitted`, the record 'study' names the published
-- method, and a record 'cell' with no level is an area's estimate. first_period is the census's.
{{ config(materialized='view') }}

with fitted as not materialized (
    select * from {{ ref('intercensal', 'int_results__fitted') }}
),

truth as (
    select study, area, period, count / nullif(total, 0) as true_share
    from {{ ref('intercensal', 'stg_rows') }}
    where setting = 'truth'
),

shares as (
    select
        estimates.study, estimates.method, estimates.area, estimates.period,
        estimates.share, estimates.share_lower, estimates.share_upper,
        cells.census_share, cells.census_logit, cells.census_total, truth.true_share,
        estimates.period - periods.first_period as elapsed,
        estimates.method = choices.method as is_published
    from fitted as estimates
    inner join fitted as choices on estimates.study = choices.study and choices.record = 'study'
    inner join {{ ref('intercensal', 'int_trend__periods') }} as periods on estimates.study = periods.study
    inner join {{ ref('intercensal', 'int_trend__cells') }} as cells
        on estimates.study = cells.study and estimates.area = cells.area and estimates.period = cells.period
    left join truth on estimates.study = truth.study and estimates.area = truth.area and estimates.period = truth.period
    where estimates.record = 'cell' and estimates.level is null
),

changes as (
    select
        study, method, area, period,
        share - census_share as change,
        share_lower - census_share as change_lower,
        share_upper - census_share as change_upper
    from shares
    where is_published and elapsed > 0
),

-- Heady's local trend is the change in the logit per period since the census.
with_trends as (
    select
        *,
        (ln(share / (1 - share)) - census_logit) / elapsed as trend,
        (ln(true_share / (1 - true_share)) - census_logit) / elapsed as true_trend,
        isfinite(trend) and isfinite(true_trend) as has_trends
    from shares
    where true_share is not null
),

scores as (
    select
        study, method, period,
        sqrt(avg((share - true_share) ** 2)) as share_rmse,
        avg((true_share between share_lower and share_upper)::integer) as interval_coverage,
        sum((trend - true_trend) ** 2 * census_total) filter (has_trends)
        / sum(census_total) filter (has_trends) as trend_weighted_mse,
        -- A method that gives every area the same trend has no correlation.
        if(stddev_pop(trend) filter (has_trends) > 1e-12, corr(trend, true_trend) filter (has_trends), null) as trend_correlation
    from with_trends
    group by study, method, period
)

select * from (unpivot changes on change, change_lower, change_upper into name statistic value value)
union all by name
select * from (unpivot scores on columns(* exclude (study, method, period)) into name statistic value value)
