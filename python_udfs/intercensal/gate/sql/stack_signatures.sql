-- Selects the numbers of people by which areas and labels can be recognised under other names, in one stack (a study's
-- releases under one rule). They are the census's counts if a release has them, and otherwise those of its first period.
--
-- `census_cells` has a row for each release, area, stratum and category. `is_additive` says that its count is of people.
-- `figures` has a row for each cell (with a null `level`) or total, by method and period. Its `size` is its count, or the
-- population of an average.
with counts as (
    select release, area, stratum, category, count as value, 1 as preference from census_cells
    where stack = getvariable('stack') and is_additive

    union all

    select release, area, stratum, category, size, 2 from figures
    where stack = getvariable('stack') and is_published and level is null
    qualify period is not distinct from min(period) over (partition by release)
)

select release, area, stratum, category, coalesce(value, 0) as value from counts
qualify preference = min(preference) over (partition by release)
