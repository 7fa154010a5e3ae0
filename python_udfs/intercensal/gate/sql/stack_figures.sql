-- Selects the figures to protect in one stack, which is a study's releases under one rule.
-- With `by_period` each period is apart. Otherwise all the periods of a cell or total make one row.
-- A small figure is protected in every period at once, because its neighbours in time are close to it.
--
-- It reads:
-- - `figures` has a row for each cell or total of the releases that are rounded or withheld, by method and period. A cell has a
--   null `level`. A total has 'area' if it is within one area, and otherwise the level of the larger area that `area` names, or
--   'all'. Its stratum or category is null if it sums over them. `is_small` and `is_imprecise` say why the rule withholds it,
--   and `is_impossible` marks a structural zero. `exact_count` is its unrounded number of people, or null for an average, whose
--   `size` is its population.
-- - `homes` has a row for each release, area and level, with the `place` that the area lies in: itself at the level 'area', a
--   larger area, or 'all'.
-- - `withheld` has a row for each stack and each cell or sum that protection withholds in it. A null period means every period.
-- - `kept_protections` has a row for each release and rule that an earlier build protected. `defaults` is one row of options.
with in_stack as (
    select
        *,
        if(getvariable('by_period'), period, null) as protected_period,
        -- It needs protection in this pass. Only the imprecise figures of a series are protected period by period.
        if(getvariable('by_period'), is_imprecise and over_time, is_small or (is_imprecise and not over_time))
        and is_impossible is not true as is_sensitive,
        -- The least that a reader may take it for, once it is rounded. An average has no such bound.
        coalesce(floor(exact_count / round_to) * round_to, exact_count) as lowest,
        coalesce(small_count, (select small_count from defaults)) as threshold
    from figures
    where stack = getvariable('stack') and is_published
),

-- A row for each cell or total of the published method, whether or not it is withheld.
published as (
    select
        release, level, area, stratum, category, protected_period as period,
        true as is_published,
        any_value(has_dimensions) as has_dimensions,
        -- How far it can fall before it would be negative.
        coalesce(min(lowest), 'infinity') as room,
        -- A reader must be unable to rule out that it is higher by this much: up to the threshold, and by half of that at least.
        -- It is null for a figure that is not sensitive.
        max(coalesce(greatest(threshold - lowest, threshold / 2), 1)) filter (is_sensitive) as protection_level,
        coalesce(max(exact_count) = 0, false) as is_empty,
        coalesce(max(size), 0) as size,
        count(share) > 0 and category is not null as has_share
    from in_stack
    group by release, level, area, stratum, category, protected_period
),

-- The sums of every larger area. A later release or study may publish them, so protection avoids relying on their being
-- unknown.
unpublished as (
    select distinct
        cells.release, homes.level, homes.place as area, cells.stratum, cells.category, cells.period, cells.has_dimensions,
        false as is_published
    from published as cells
    inner join homes on homes.study = getvariable('study') and cells.release = homes.release and cells.area = homes.area
    where cells.level is null and homes.level <> 'area'
),

-- What is already withheld in the stack.
listed_before as (
    select distinct level, area, stratum, category, period from withheld
    where stack = getvariable('stack')
)

select
    found.*,
    always.area is not null or in_period.area is not null as was_withheld,
    -- An earlier build let the figure out.
    found.is_published and not was_withheld
    and found.release in (select release from kept_protections where study = getvariable('study')) as was_shown
from (
    select * from published
    union all by name
    select * from unpublished
) as found
left join (select * from listed_before where period is null) as always
    on
        found.level is not distinct from always.level and found.area = always.area
        and found.stratum is not distinct from always.stratum and found.category is not distinct from always.category
left join listed_before as in_period
    on
        found.level is not distinct from in_period.level and found.area = in_period.area and found.period = in_period.period
        and found.stratum is not distinct from in_period.stratum and found.category is not distinct from in_period.category
