-- Each area's population. In a study over time, a census gives the population of its period. A period that no input covers is
-- interpolated between those that have a total, or else takes the nearest total.
-- One row per stratum, area and period. Only a study over time is in `periods`. Any other keeps its totals as given, with no
-- period. stated_total is the figure in area_totals, even where a census overrules it.
{{ config(materialized='view') }}

with periods as (
    select * from {{ ref('intercensal', 'int_composition__periods') }}
),

given as (
    select cells.*, inputs.position = 0 as is_first
    from {{ intercensal.of_kind('stg_rows', 'composition') }} as cells
    inner join {{ ref('intercensal', 'stg_inputs') }} as inputs on cells.study = inputs.study and cells.input = inputs.input
),

-- The rows that give a population, each with its period. The first input is the census.
dated as (
    select
        given.study, given.stratum, given.area, given.count, given.error_variance,
        given.setting <> 'area_totals' as is_census,
        if(given.is_first, periods.first_period, coalesce(given.period, periods.undated_period)) as period
    from given
    inner join periods on given.study = periods.study and periods.is_usable
    where given.is_first or given.setting in ('area_totals', 'closing_census')
),

-- The totals that the inputs give. In a period that has a census, its counts overrule area_totals.
known as (
    select
        study, stratum, area, period, is_census,
        {{ intercensal.exact_sum('count') }} as total,
        max(error_variance) as error_variance,
        max(total) filter (not is_census) over (partition by study, stratum, area, period) as stated_total
    from dated
    group by study, stratum, area, period, is_census
    qualify is_census = bool_or(is_census) over (partition by study, period)
),

strata as (
    select distinct study, stratum from dated
    where not is_census
),

grid as (
    select
        areas.study, areas.area, strata.stratum,
        unnest(range(periods.first_period, periods.last_period + 1))::integer as period
    from {{ ref('intercensal', 'stg_areas') }} as areas
    inner join periods on areas.study = periods.study and periods.is_usable
    inner join strata on areas.study = strata.study
    where areas.level = 'area'
),

-- The areas and periods that have a total in some stratum.
present as (
    select distinct study, area, period from known
),

-- A stratum that an area's rows for a period leave out is empty then, unless it has 20 people or more in every other period.
gapped as (
    select
        grid.*, known.error_variance, known.stated_total,
        coalesce(min(known.total) over (partition by study, stratum, area), 0) < 20 as may_be_empty,
        coalesce(known.total, if(present.study is not null and may_be_empty, 0, null)) as known_total,
        if(known_total is null, null, grid.period) as known_period
    from grid
    left join known using (study, stratum, area, period)
    left join present using (study, area, period)
),

-- The nearest known totals before and after each period, and how many periods away they are.
neighbours as (
    select
        *,
        last(known_total ignore nulls) over earlier as before,
        period - last(known_period ignore nulls) over earlier as since,
        first(known_total ignore nulls) over later as after,
        first(known_period ignore nulls) over later - period as until
    from gapped
    window
        earlier as (partition by study, stratum, area order by period rows unbounded preceding),
        later as (partition by study, stratum, area order by period rows between current row and unbounded following)
)

select study, stratum, area, count as total, error_variance from given
where setting = 'area_totals' and study not in (select study from periods)

union all by name

select
    study, stratum, area, period, stated_total,
    known_total is null as is_filled,
    coalesce(known_total, before + (after - before) * since / (since + until), before, after) as total,
    -- Between known totals a population is a random walk with steps of 1% a period. Beyond them it drifts by 1.5% a period.
    if(
        is_filled,
        total ** 2 * coalesce(0.01 ** 2 * since * until / (since + until), (0.015 * coalesce(since, until)) ** 2),
        error_variance
    ) as error_variance
from neighbours
