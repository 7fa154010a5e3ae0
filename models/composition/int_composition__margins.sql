-- The allocation structure: area totals, and category totals scaled to add up to them in each stratum and period.
-- Where category totals have a level, they do so in each of its larger areas. Otherwise larger_area is ''.
-- One row per total to rake to. It has an area or a category, and the other is null. The estimates must meet it if it
-- is_binding.
-- The period is null outside a study over time. In one, first_period is the census's, and an area's total is_filled if no input
-- gave it.
with given as (
    select
        cells.* replace (coalesce(cells.period, periods.undated_period) as period),
        periods.first_period, periods.closing_period
    from {{ intercensal.of_kind('stg_rows', 'composition') }} as cells
    left join {{ ref('intercensal', 'int_composition__periods') }} as periods on cells.study = periods.study
    where cells.setting = 'category_totals'
),

-- Each area's group at the level of the category totals.
larger_areas as (
    select areas.study, areas.area, areas.label
    from {{ ref('intercensal', 'stg_areas') }} as areas
    inner join {{ ref('intercensal', 'stg_inputs') }} as inputs on areas.study = inputs.study and areas.level = inputs.level
    where inputs.setting = 'category_totals'
),

located as (
    select totals.*, coalesce(larger_areas.label, '') as larger_area, true as is_binding
    from {{ ref('intercensal', 'int_composition__area_totals') }} as totals
    left join larger_areas on totals.study = larger_areas.study and totals.area = larger_areas.area
),

-- The population of each larger area in which no area's total was given.
wholly_filled as (
    select study, stratum, period, larger_area, {{ intercensal.exact_sum('total') }} as people from located
    group by study, stratum, period, larger_area
    having bool_and(is_filled)
),

-- The population of each larger area by its category totals, whose column `area` holds the larger area.
stated as (
    select study, stratum, period, coalesce(area, '') as larger_area, {{ intercensal.exact_sum('count') }} as people
    from given
    group by study, stratum, period, area
),

-- Where every area's total was filled in, the areas are scaled to the category totals. If those are far off, they are taken
-- to count other people, and the areas are left alone.
growth as (
    select study, stratum, period, larger_area, stated.people / wholly_filled.people as factor
    from wholly_filled
    inner join stated using (study, stratum, period, larger_area)
    where factor between 0.8 and 1.25
),

area_totals as (
    select located.* replace (located.total * coalesce(growth.factor, 1) as total)
    from located
    left join growth using (study, stratum, period, larger_area)
),

populations as (
    select study, stratum, period, larger_area, {{ intercensal.exact_sum('total') }} as population
    from area_totals
    group by study, stratum, period, larger_area
),

-- Totals do not bind where a closing census overrules them, or where they are only the survey's estimates.
category_totals as (
    select
        study, stratum, period, coalesce(area, '') as larger_area, category, count as given_total, error_variance,
        not coalesce(period = closing_period, false) as is_binding
    from given
    where coalesce(period > first_period, true)

    union all

    -- Without category_totals, a study of one period takes them from the survey's weighted counts.
    select study, stratum, null, '', category, {{ intercensal.exact_sum('weighted') }}, null, false
    from {{ ref('intercensal', 'int_composition__survey') }}
    where study not in (select study from given) and period is null
    group by study, stratum, category
)

select
    totals.* exclude (given_total),
    {{ intercensal.exact_sum('totals.given_total', 'over same_margin') }} as given_population,
    coalesce(totals.given_total * (populations.population / nullif(given_population, 0)), 0) as total
from category_totals as totals
inner join populations
    on
        totals.study = populations.study and totals.stratum = populations.stratum
        and totals.period is not distinct from populations.period and totals.larger_area = populations.larger_area
window same_margin as (partition by totals.study, totals.stratum, totals.period, totals.larger_area)

union all by name

select * from area_totals
