-- Rounds and withholds the census counts that the report and the map files show beside the estimates.
--
-- It reads:
-- - `census_cells` has a row for each release in `guarded`, area, stratum and category, with its `count`, the `total` that it
--   is out of, and whether it `is_small`. A `stack` is a study's releases under one rule.
-- - `guarded` has a row for each release whose figures are rounded or withheld, with its rule and the traits of its study.
--   `protect` asks for secondary suppression, and a total under `small_count` is withheld.
-- - `tied_areas` gives one `tie` to the areas of a stack that were merged, split or renamed between releases.
-- - `figures` has a row for each cell (with a null `level`) or total of those releases. `stands_for_census` says that the
--   cell's census count must be withheld if the cell is.
-- - `listed` has a row for each name in each list of listed.py.
create temp table censuses as
with tied as (
    select cells.*, coalesce(tied_areas.tie, cells.area) as tie
    from census_cells as cells
    left join tied_areas on cells.stack = tied_areas.stack and cells.area = tied_areas.area
),

withheld_estimates as (
    select distinct study, release, area, category from figures
    where is_withheld and is_published and level is null and stands_for_census
),

-- A count is hidden, which means withheld for its own sake, if it is small in any release or its estimate is withheld.
judged as (
    select
        tied.*, guarded.round_to, guarded.protect, guarded.published_method, guarded.small_count,
        bool_or(tied.is_small) over (partition by tied.stack, tied.tie, tied.stratum, tied.category) as is_ever_small,
        is_ever_small or withheld_estimates.study is not null as is_hidden
    from tied
    inner join guarded on tied.study = guarded.study and tied.release = guarded.release
    left join withheld_estimates
        on
            tied.study = withheld_estimates.study and tied.release = withheld_estimates.release
            and tied.area = withheld_estimates.area and tied.category is not distinct from withheld_estimates.category
),

-- Shares give an area's total away, and so a lone hidden count. The least of the counts that are not small is therefore
-- withheld too. If that is itself the only hidden count, the second least is withheld.
-- `rank` runs from the least such count, with small counts and zeros last. A hidden zero needs cover only with `protect`.
ranked as (
    select
        *,
        row_number() over (
            partition by study, release, area, stratum order by is_ever_small or count = 0, count, category
        ) as rank,
        count(*) filter (is_hidden and (count > 0 or protect)) over (partition by study, release, area, stratum) as hidden_cells
    from judged
),

-- Withholds the hidden counts, and those that cover them.
paired as (
    select
        *,
        is_hidden
        or (hidden_cells > 0 and rank = 1)
        or (hidden_cells = 1 and rank = 2 and bool_or(is_hidden and rank = 1) over (partition by study, release, area, stratum))
        -- These methods keep the census's odds ratios, so any other counts would lead from an estimate to a small one.
        or (
            protect and published_method in (select name from listed where list = 'keeping_odds_ratios')
            and bool_or(is_small and count > 0) over (partition by study, release)
        ) as is_withheld
    from ranked
)

select
    study, release, area, stratum, category, is_small, is_withheld,
    count / nullif(total, 0) as exact_share,
    if(is_withheld, null, coalesce(round(count / round_to) * round_to, count)) as count,
    if(total < small_count, null, coalesce(round(total / round_to) * round_to, total)) as total
from paired;
