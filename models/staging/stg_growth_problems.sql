-- Warnings of a census and present totals that differ by a large factor, as a total among the rows or a wrong unit makes them.
{{ config(materialized='view') }}

-- An input's `population` is 'then' if it counts the people at the census, and 'now' if at present. One with a level is by
-- larger areas, and is left out.
with given as (
    select cells.*, inputs.position, inputs.population
    from {{ ref('intercensal', 'stg_rows') }} as cells
    inner join {{ ref('intercensal', 'stg_inputs') }} as inputs on cells.study = inputs.study and cells.input = inputs.input
    where inputs.population is not null and inputs.level is null
),

-- The census is the study's first input. In a proportion the population is `total`, and not `count`.
census as (
    select study, input, area, sum(coalesce(total, count)) as people from given
    where population = 'then' and position = 0
    group by all
),

totals_by_period as (
    select study, area, period, sum(count) as people from given
    where population = 'now'
    group by all
),

-- Each area's population in its latest period.
present as (
    select study, area, arg_max(people, coalesce(period, 0)) as people from totals_by_period
    group by all
),

-- How far each area's log growth is from the median. Fifty people are added to both counts, so that a hamlet is no outlier.
areas as (
    select
        study, area, census.input, census.people as before, present.people as now,
        abs(ln((now + 50) / (before + 50)) - median(ln((now + 50) / (before + 50))) over (partition by study)) as distance
    from census
    inner join present using (study, area)
    where before > 1 and now > 0
),

-- Small areas change far more than districts do, so the threshold follows the spread of each study's areas. It lies between a
-- factor of 1.8 and one of 12.
thresholds as (
    select study, greatest(ln(1.8), least(4.5 * quantile_disc(distance, 0.99), 50 * median(distance), ln(12))) as threshold
    from areas
    group by study
),

-- All areas together differ by a factor of over 1.5, or some areas pass the threshold.
problems as (
    select
        study, input,
        format('has {:,.0f} people in the areas where area_totals has {:,.0f}. ', sum(before), sum(now)) as fact
    from areas
    group by study, input
    having abs(ln(sum(now) / sum(before))) > ln(1.5)

    union all

    select
        study, input,
        format(
            'has {:,.0f} people in the area "{}", where area_totals has {:,.0f}. ',
            first(before order by distance desc, area asc), first(area order by distance desc, area asc),
            first(now order by distance desc, area asc)
        ) || if(count(*) > 1, format('{:,} areas differ about as much. ', count(*)), '')
    from areas
    inner join thresholds using (study)
    where distance > threshold
    group by study, input
)

select
    study, input, null::bigint as line, 'warning' as severity, 'totals_far_apart' as code,
    fact || 'Check both for a total among the rows, for their units, and for a change of boundaries.' as message
from problems
