-- Rounds the rest of the table `figures`, after rounding.py has rounded the counts in it.
--
-- `figures` has a row for each cell or total of the releases that are rounded or withheld, by method and period. A cell has a
-- null `level`. A total has 'area' if it is within one area, and otherwise the level of the larger area that `area` names, or
-- 'all'. Its stratum or category is null if it sums over them.
-- `round_to` is null where nothing is rounded. `rounding_keeps` names what the rounded counts must agree with, and is null for
-- an average. `is_census_fraction` marks a proportion in a census's period, and `people` is what its share is out of.

-- A figure that need not agree with any total is rounded alone.
update figures set estimate = round(round(estimate / round_to) * round_to, 9)
where rounding_keeps is null and round_to is not null;

-- A proportion in a census's period is a count over a count, so it follows the rounded count.
update figures set
    share = least(estimate / people, 1),
    share_lower = floor(share_lower * people / round_to) * round_to / people,
    share_upper = if(share_upper is null, null, least(ceil(share_upper * people / round_to) * round_to / people, 1))
where is_census_fraction and round_to is not null and people > 0;

-- An area's totals are the sums of its rounded cells.
update figures set estimate = sums.estimate
from (
    select study, release, area, period, stratum, category, sum(estimate) as estimate
    from figures
    where level is null and is_published and round_to is not null
    group by study, release, area, period, cube(stratum, category)
) as sums
where
    figures.level = 'area'
    and figures.study = sums.study and figures.release = sums.release and figures.area = sums.area
    and figures.period is not distinct from sums.period
    and figures.stratum is not distinct from sums.stratum
    and figures.category is not distinct from sums.category;

-- Shares, their intervals and the errors follow, or they would give the unrounded counts away.
update figures set
    steps = shares.steps,
    share = estimate / round_to / shares.steps,
    share_lower = floor(share_lower * shares.steps) / shares.steps,
    share_upper = ceil(share_upper * shares.steps) / shares.steps
from (
    select
        number,
        nullif(sum(estimate) over (partition by study, release, method, level, area, stratum, period), 0) / round_to as steps
    from figures
    where round_to is not null and category is not null
) as shares
where figures.number = shares.number;

update figures set
    estimate_lower = if(estimate_lower is null, null, least(estimate, round(floor(estimate_lower / round_to) * round_to, 9))),
    estimate_upper = if(estimate_upper is null, null, greatest(estimate, round(ceil(estimate_upper / round_to) * round_to, 9))),
    share_lower = if(share_lower is null, null, least(share, share_lower)),
    share_upper = if(share_upper is null, null, greatest(share, share_upper)),
    estimate_rmse = printf('%.2g', estimate_rmse)::double,
    share_rmse = printf('%.2g', share_rmse)::double,
    cv = printf('%.2g', estimate_rmse)::double / nullif(abs(estimate), 0)
where round_to is not null and estimate is not null;
