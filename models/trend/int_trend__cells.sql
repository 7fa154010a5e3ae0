-- One row per area and period, with the survey as effective counts and the census as a logit.
-- A trend follows one proportion, `count` out of `total`. The closing census is a later one, which the series meets too. A
-- benchmark is the known proportion over all areas in a period. error_variance is the square of a published error.
with given as (
    select * from {{ intercensal.of_kind('stg_rows', 'trend') }}
),

grid as (
    select
        areas.study, areas.area, periods.closing_period,
        unnest(range(periods.first_period, periods.last_period + 1))::integer as period
    from {{ ref('intercensal', 'stg_areas') }} as areas
    inner join {{ ref('intercensal', 'int_trend__periods') }} as periods on areas.study = periods.study
    where areas.level = 'area' and periods.is_within_limit and periods.census_periods <= 1
),

-- One row per area of each census. Half a person on each side keeps the logit of a share of 0 or 1 finite.
censuses as (
    select
        study,
        setting,
        area,
        total,
        count / nullif(total, 0) as share,
        case
            -- An area that was empty at the census starts from the national share.
            when total = 0
                then ln((sum(count) over in_census + 0.5) / (sum(total - count) over in_census + 0.5))
            when count in (0, total) then ln((count + 0.5) / (total - count + 0.5))
            else ln(count / (total - count))
        end as logit
    from given
    where setting in ('census', 'closing_census')
    window in_census as (partition by study, setting)
    qualify row_number() over (partition by study, setting, area order by period) = 1
),

survey as (
    select study, area, period, sample_size, effective_size, effective_count, fold_weights
    from {{ intercensal.of_kind('stg_samples', 'trend') }}
),

-- Totals come `by_period`, or without periods, and are then `constant`. An unsampled cell has a sample_size of 0.
joined as (
    select
        grid.*,
        survey.effective_size,
        survey.effective_count,
        survey.fold_weights,
        if(survey.study is null, 0, survey.sample_size) as sample_size,
        census.share as census_share,
        census.logit as census_logit,
        census.total as census_total,
        closing.share as closing_share,
        closing.logit as closing_logit,
        closing.total as closing_total,
        coalesce(by_period.count, constant.count) as given_total,
        sqrt(coalesce(by_period.error_variance, constant.error_variance)) as total_error,
        benchmarks.count / nullif(benchmarks.total, 0) as benchmark,
        sqrt(benchmarks.error_variance) / nullif(benchmarks.total, 0) as benchmark_error
    from grid
    left join survey using (study, area, period)
    left join (select * from censuses where setting = 'census') as census using (study, area)
    left join (select * from censuses where setting = 'closing_census') as closing using (study, area)
    left join (select * from given where setting = 'area_totals') as by_period using (study, area, period)
    left join (select * exclude (period) from given where setting = 'area_totals' and period is null) as constant
        using (study, area)
    left join (select * exclude (area) from given where setting = 'benchmarks') as benchmarks using (study, period)
)

select
    * exclude (given_total),
    -- In a period that area_totals covers, an absent area is empty. In any other, counts are unknown.
    if(count(given_total) over (partition by study, period) > 0, coalesce(given_total, 0), null) as area_total,
    -- This is the denominator in the replicates, and the area's weight in sums. With no counts at all, areas are large and equal.
    coalesce(
        area_total,
        greatest(1, coalesce(
            last(given_total ignore nulls) over (partition by study, area order by period),
            -- A census whose totals are at most 1 gives shares, and no populations.
            if(max(census_total) over (partition by study) > 1, census_total, null),
            1e6
        ))
    ) as population
from joined
