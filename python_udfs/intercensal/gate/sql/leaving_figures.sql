-- Selects the cells, totals and changes that leave the warehouse. tables.py later drops the columns that listed.py does not
-- list.
--
-- It reads:
-- - `kept_<table>` is a table of the warehouse's history, with every release and no rule applied. Estimates have a row for each
--   method, area, stratum, category and period, and `is_published` marks the published method's. A change runs from
--   `from_period` to `period`, and `since` is 'census' if it is measured from the census.
-- - `shown` has a row for each public release of the studies that are being published. `guarded` has one for each release that
--   is rounded or withheld.
-- - `figures` has a row for each cell or total of the guarded releases, already rounded. A cell has a null `level`, and a total
--   within one area has 'area'. `exact_share` is the share before rounding, and `has_denominator` marks a proportion.
-- - `censuses` has the guarded releases' census counts, rounded and withheld, by area, stratum and category.
-- - `thin_areas` has a row for each release, area and `level` at which the area is in a thin sample, which is one with a cell
--   of one or two or with fewer respondents than `min_respondents`. `is_too_small` marks the latter.
-- - `withheld_models` has a row for each release whose fitted model would lead back to a respondent's answer.

-- The releases of the edition that are neither rounded nor withheld.
create temp view unguarded as
select study, release from shown
anti join guarded using (study, release);

-- The figures of the guarded releases that may leave.
create temp view shown_figures as
select * from figures
semi join shown using (study, release)
where not is_withheld;

-- An unguarded release gives every cell of its published method, and those of other methods that show no thin sample.
create temp view leaving_estimates as
select cells.*
from kept_estimates as cells
semi join unguarded on cells.study = unguarded.study and cells.release = unguarded.release
left join (
    select study, release, area, list(level) as levels, bool_or(is_too_small and level = 'area') as is_too_small
    from thin_areas
    group by all
) as thin on cells.study = thin.study and cells.release = thin.release and cells.area = thin.area
where
    cells.is_published
    or (
        (cells.study, cells.release) not in (select (study, release) from withheld_models)
        and (
            thin.area is null
            -- Beside the published figure, any other shows which way a few respondents have pulled it.
            or not (
                thin.is_too_small
                -- A crosstab's method direct_<level> is the sample of that level, scaled.
                or list_contains(thin.levels, replace(cells.method, 'direct_', ''))
                or (
                    -- The area's sample is thin, and the method uses it.
                    list_contains(thin.levels, 'area')
                    and cells.method not in (select name from listed where list = 'ignoring_area_sample')
                )
            )
        )
    )

union all by name

select * from shown_figures
where level is null;

create temp view leaving_totals as
select * from kept_totals
semi join unguarded using (study, release)

union all by name

select * from shown_figures
where level is not null;

create temp view leaving_censuses as
select * from kept_censuses
semi join unguarded using (study, release)

union all by name

select * from censuses
semi join shown using (study, release);

-- A change is withheld with either of its figures. Under rounding, it is the difference of the rounded figures.
create temp view leaving_changes as
-- The figures that a change may start or end at. A cell takes the level 'area', as it has in `kept_changes`.
with ends as (
    select * replace (coalesce(level, 'area') as level) from shown_figures
    where is_published
),

-- Each change whose two ends both leave, with what rounding makes of it.
measured as (
    select
        changes.*,
        -- The multiples that counts and shares are rounded to, or null where they are not. `steps` is the share's total in
        -- units of `round_to`.
        later.round_to as count_step,
        1 / later.steps as share_step,
        later.share - earlier.share as rounded_share_change,
        if(
            later.has_denominator and changes.since = 'census',
            round(changes.change / later.round_to) * later.round_to,
            round(later.estimate - earlier.estimate, 9)
        ) as rounded_change,
        -- A proportion's change may be from a census that is not among its figures. It is then shifted to start from
        -- the rounded census.
        case
            when not later.has_denominator then 0
            when changes.since = 'census' and changes.level = 'area'
                then coalesce(censuses.exact_share - censuses.count / nullif(censuses.total, 0), 0)
            else coalesce(earlier.exact_share - earlier.share, 0)
        end + if(later.has_denominator, coalesce(later.share - later.exact_share, 0), 0) as share_shift
    from kept_changes as changes
    inner join ends as later
        on
            changes.study = later.study and changes.release = later.release and changes.level = later.level
            and changes.area = later.area and changes.period = later.period
            and changes.stratum is not distinct from later.stratum and changes.category is not distinct from later.category
    inner join ends as earlier
        on
            changes.study = earlier.study and changes.release = earlier.release and changes.level = earlier.level
            and changes.area = earlier.area and changes.from_period = earlier.period
            and changes.stratum is not distinct from earlier.stratum and changes.category is not distinct from earlier.category
    left join (select * from censuses where category is null) as censuses
        on changes.study = censuses.study and changes.release = censuses.release and changes.area = censuses.area
),

-- Each change in its rounded form. Limits are rounded outward and take in the change, and errors keep two significant digits.
rounded as (
    select
        * replace (
            if(count_step is null or change is null, change, rounded_change) as change,
            if(count_step is null, change_rmse, printf('%.2g', change_rmse)::double) as change_rmse,
            if(
                count_step is null or change_lower is null,
                change_lower, least(rounded_change, round(floor(change_lower / count_step) * count_step, 9))
            ) as change_lower,
            if(
                count_step is null or change_upper is null,
                change_upper, greatest(rounded_change, round(ceil(change_upper / count_step) * count_step, 9))
            ) as change_upper,
            if(share_step is null or share_change is null, share_change + share_shift, rounded_share_change) as share_change,
            if(share_step is null, share_change_rmse, printf('%.2g', share_change_rmse)::double) as share_change_rmse,
            if(
                share_step is null or share_change_lower is null,
                share_change_lower + share_shift,
                least(rounded_share_change, floor(share_change_lower / share_step) * share_step)
            ) as share_change_lower,
            if(
                share_step is null or share_change_upper is null,
                share_change_upper + share_shift,
                greatest(rounded_share_change, ceil(share_change_upper / share_step) * share_step)
            ) as share_change_upper
        )
    from measured
)

select * from kept_changes
semi join unguarded using (study, release)

union all by name

-- Rounding widens an interval, which may then take in zero. A rounded limit is a whole number of steps, so its sign tells.
select
    * replace (
        if(
            count_step is not null and change_direction in ('up', 'down'),
            direction(sign(change_lower), sign(change_upper)), change_direction
        ) as change_direction,
        if(
            share_step is not null and share_change_direction in ('up', 'down'),
            direction(sign(share_change_lower), sign(share_change_upper)), share_change_direction
        ) as share_change_direction
    )
from rounded;
