-- Counts by which one stack's areas and labels can be recognised under other names: the census's, if there is one.
with counts as (
    select release, area, stratum, category, count as value, 1 as preference from census_cells
    where stack = getvariable('stack') and (study, release) not in (select (study, release) from guarded where is_mean)

    union all

    select release, area, stratum, category, if(is_mean, population, estimate), 2 from figures
    where stack = getvariable('stack') and is_published and level is null
    qualify period is not distinct from min(period) over (partition by release)
)

select release, area, stratum, category, coalesce(value, 0) as value from counts
qualify preference = min(preference) over (partition by release)
