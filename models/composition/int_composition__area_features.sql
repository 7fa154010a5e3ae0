-- Each area's make-up at the census, over all strata, and its growth from then to the last period.
-- One row per census, area and category. is_closing marks the closing census, a later one that a series meets too. A count
-- is_unknown if it was suppressed or its area was empty. root_share is the square root of the category's share of the area.
{{ config(materialized='view') }}

with categories as (
    select
        study, is_closing, area, category,
        {{ intercensal.exact_sum('count') }} as people,
        bool_and(is_unknown) as is_unknown
    from {{ ref('intercensal', 'int_composition__structure') }}
    group by study, is_closing, area, category
),

censuses as (
    select study, is_closing, area, {{ intercensal.exact_sum('people') }} as population, bool_and(is_unknown) as is_unknown
    from categories
    group by study, is_closing, area
),

-- Each area's population in the last period. A margin that has an area is that area's total in a stratum.
latest as (
    select study, area, {{ intercensal.exact_sum('total') }} as population
    from {{ ref('intercensal', 'int_composition__margins') }}
    where area is not null
    group by study, area, period
    qualify period is not distinct from max(period) over (partition by study)
),

-- The studies whose census is given only for groups of areas, and so does not show an area's growth.
lumped as (
    select inputs.study
    from {{ ref('intercensal', 'stg_inputs') }} as inputs
    inner join {{ ref('intercensal', 'stg_areas') }} as areas on inputs.study = areas.study and inputs.level = areas.level
    where inputs.setting = 'proxies' and inputs.position = 0
    group by inputs.study
    having count(distinct areas.label) < count(*)
),

-- An area whose growth is not known gets two zeros, and the macro takes it to have grown as all did.
populations as (
    select
        study, censuses.is_closing, area,
        not censuses.is_unknown and latest.population > 0 as is_known,
        if(is_known, censuses.population, 0) as before,
        if(is_known, latest.population, 0) as now
    from censuses
    inner join latest using (study, area)
    anti join lumped using (study)
),

growths as (
    {{ intercensal.growth('populations', 'study, is_closing') }}
)

select
    study, is_closing, area, categories.category,
    sqrt(coalesce(categories.people / nullif(censuses.population, 0), 0)) as root_share,
    growths.growth
from categories
inner join censuses using (study, is_closing, area)
left join growths using (study, is_closing, area)
