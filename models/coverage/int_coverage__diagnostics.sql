-- Coverage rates and implied sex ratios for quality assurance, and area totals against truth.
-- One row per statistic. In `fitted`, the record 'study' names the published method, and a record 'cell' with a level is a
-- total.
-- `count` is the census's, so a coverage rate is the part of the estimated population that the census counted.
{{ config(materialized='view') }}

with fitted as not materialized (
    select * from {{ ref('intercensal', 'int_results__fitted') }}
),

cells as (
    select
        estimates.study, estimates.method, estimates.area, estimates.stratum, estimates.category, estimates.estimate,
        census.count, census.age, census.sex,
        estimates.method = choices.method as is_published
    from fitted as estimates
    inner join fitted as choices on estimates.study = choices.study and choices.record = 'study'
    inner join {{ ref('intercensal', 'int_coverage__census') }} as census
        on
            estimates.study = census.study and estimates.area = census.area and estimates.category = census.category
            and coalesce(estimates.stratum, '') = census.stratum
    where estimates.record = 'cell' and estimates.level is null
),

area_totals as (
    select study, method, area, sum(estimate) as estimate, sum(truth) as truth
    from {{ ref('intercensal', 'int_results__compared') }}
    where study in (select study from {{ ref('intercensal', 'int_coverage__census') }})
    group by all
),

-- The relative error of the areas' totals, and how often the interval of an area's grand total holds the truth.
area_scores as (
    select
        area_totals.study,
        area_totals.method,
        sqrt(avg((area_totals.estimate / nullif(area_totals.truth, 0) - 1) ** 2)) as area_total_rrmse,
        avg((area_totals.truth between totals.estimate_lower and totals.estimate_upper)::integer) as area_total_interval_coverage
    from area_totals
    left join fitted as totals
        on
            area_totals.study = totals.study and area_totals.method = totals.method and area_totals.area = totals.area
            and totals.level = 'area' and totals.stratum is null and totals.category is null
    group by all
),

-- Males per 100 females, overall and by area, by age and by both. A label that is only a sex has the age '', and no row by age.
sex_ratios as (
    select
        study, method, area, nullif(age, '') as term,
        100 * sum(estimate) filter (sex = 'male') / sum(estimate) filter (sex = 'female') as sex_ratio,
        100 * sum(count) filter (sex = 'male') / sum(count) filter (sex = 'female') as census_sex_ratio
    from cells
    where is_published
    group by study, method, cube(area, age)
    having grouping(age) = 1 or age <> ''
)

select study, method, 'national_total' as statistic, sum(estimate) as value
from cells
group by all

union all by name

select study, method, area, stratum, category, 'coverage_rate' as statistic, sum(count) / sum(estimate) as value
from cells
where is_published
group by study, method, cube(area, stratum, category)
-- Overall, and by one key at a time.
having bit_count(grouping(area, stratum, category)) >= 2 and (grouping(stratum) = 1 or stratum is not null)

union all by name
select * from sex_ratios unpivot (value for statistic in (sex_ratio, census_sex_ratio))
union all by name
select * from area_scores unpivot (value for statistic in (area_total_rrmse, area_total_interval_coverage))
