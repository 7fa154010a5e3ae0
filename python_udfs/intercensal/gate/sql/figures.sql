-- Gathers the cells and totals of the releases in `guarded`, and marks those that the rule itself withholds.
-- This step also says what each figure is under its study's measure, so that the later steps can treat all alike.
--
-- It reads:
-- - `guarded` has a row for each release whose figures are rounded or withheld, with its rule and the traits of its study. A
--   `stack` is a study's releases under one rule. `is_additive` says that its figures are numbers of people, and
--   `has_denominator` that they are proportions. A census count under `small_count` is withheld, unless that is null.
--   `sets_threshold` and `sets_cv_limit` say that the study itself sets `withhold_below` and `withhold_cv_above`.
-- - `kept_<table>` is a table of the warehouse's history, with every release and no rule applied. Estimates and totals are by
--   method, area, stratum, category and period, and `is_published` marks the published method's. Censuses are by area, stratum
--   and category.
-- - `kept_withheld` has a row for each figure that an earlier build withheld, `kept_protected_cells` for each that it let out,
--   and `kept_protections` for each release and `rule` that it protected.
-- - `exposed_areas` has a row for each release and area whose published figure would give away a very small sample.
-- - `listed` has a row for each name in each list of listed.py.

-- The census figures of those releases. Only a number of people can be small.
create temp table census_cells as
select
    given.*, guarded.stack, guarded.is_additive,
    guarded.is_additive and coalesce(
        given.count < guarded.withhold_below
        or (given.count > 0 and given.count < guarded.small_count)
        -- In a proportion, those who answer no may be the small cell.
        or (given.category is null and given.total > given.count and given.total - given.count < guarded.small_count),
        false
    ) as is_small
from kept_censuses as given
inner join guarded on given.study = guarded.study and given.release = guarded.release;

-- A figure is a cell or a total. A cell has a null `level`. A total has 'area' if it is within one area, and otherwise the
-- level of the larger area that `area` names, or 'all'. Its stratum or category is null if it sums over them.
create temp table figures as
with given as (
    select * from kept_estimates
    union all by name
    select *, true as is_published from kept_totals
),

-- The period of each series' closing census, which is the later census that it is made to meet.
closings as (
    select distinct study, release, period from kept_diagnostics
    where starts_with(statistic, 'closure_') and study in (select study from guarded)
),

-- The population behind each mean. The statistic's `term` is the level of its larger area, or null for an area.
populations as (
    select study, release, area, period, term as level, value as population from kept_diagnostics
    where statistic = 'population' and study in (select study from guarded)
),

described as (
    select
        given.* replace (
            -- Under a method that is not in this list, a share times the sample's size could be a count of respondents.
            if(guarded.published_method in (select name from listed where list = 'with_sample_size'), given.sample_size, null)
                as sample_size
        ),
        guarded.* exclude (study, release),
        -- A figure is either a number of people, or an average that has a population as its weight.
        if(guarded.is_additive, given.estimate, null) as exact_count,
        if(guarded.is_additive, null, populations.population) as weight,
        -- The number of people that `withhold_below` judges it by.
        coalesce(exact_count, weight) as size,
        given.share as exact_share,
        -- The number of people that the share is out of.
        given.estimate / nullif(given.share, 0) as people,
        -- It is in the first period of a series that starts at a census.
        guarded.starts_at_census and given.period = min(given.period) over (partition by given.study, given.release) as is_first,
        -- A series has its censuses among its figures.
        is_first or closings.study is not null as is_census,
        -- A census's proportion is one count over another.
        is_census and guarded.has_denominator as is_census_fraction,
        -- The census figure of the same cell is withheld if this is. Of a series of proportions, only the first says as much.
        given.category is not null or is_first or not guarded.is_additive as stands_for_census,
        -- It is a sum over the categories, in a study that is given such sums.
        given.category is null and guarded.has_categories and not guarded.corrects_census as is_margin
    from given
    inner join guarded on given.study = guarded.study and given.release = guarded.release
    left join closings on given.study = closings.study and given.release = closings.release and given.period = closings.period
    left join populations
        on
            given.study = populations.study and given.release = populations.release and given.area = populations.area
            and given.level is not distinct from populations.level and given.period is not distinct from populations.period
    where
        given.is_published
        -- Other methods are taken only if nothing is withheld, because their figures would stand in for withheld ones. The list
        -- has those that use no area's sample. `rounding_keeps` is null for figures that are rounded one by one.
        or (
            guarded.round_to > 1 and not guarded.withholds and guarded.rounding_keeps is not null
            and given.method in (select name from listed where list = 'rounded_candidates')
        )
),

-- Marks the figures that are withheld for their size (`is_small`) or for their error (`is_imprecise`).
judged as (
    select
        *,
        -- A figure that cannot be judged is withheld, unless the rule is only inherited from another study.
        coalesce(size < withhold_below, sets_threshold)
        -- A census figure with no count is taken for small, except in the first period, which an update below judges.
        or (is_census and small_count is not null and coalesce(estimate > 0 and estimate < small_count, not is_first))
        -- In a census's proportion, those who answer no may be the small cell.
        or (is_census_fraction and coalesce(people - estimate > 0.5 and people - estimate < small_count, false))
        or (level is null and (study, release, area) in (select (study, release, area) from exposed_areas)) as is_small,
        -- A figure with no CV is withheld too, unless the limit is only inherited or it is a margin, which the user gave.
        withhold_cv_above is not null and not coalesce(
            cv <= withhold_cv_above or coalesce(estimate_rmse, share_rmse) = 0,
            not sets_cv_limit or is_margin
        ) as is_imprecise
    from described
)

select
    * replace (
        is_small
        -- A census count has no error, so a rule on errors judges it by the estimates that follow it.
        or (
            is_census and small_count is not null and withhold_below is null
            and bool_or(is_imprecise) over (partition by study, release, level, area, stratum, category)
        ) as is_small
    ),
    -- Readers know a cell that cannot occur in any area, so it needs no cover.
    has_structural_zeros and max(estimate) over (partition by study, release, level, stratum, category) = 0 as is_impossible,
    false as is_withheld,
    row_number() over (order by study, release, level, area, stratum, category, period, method) as number,
    -- rounded.sql fills in how many times `round_to` goes into the total that the share is out of.
    null::double as steps
from judged;

-- Two sorts of figure would give away a small census count. The first of a series of proportions is that census, and
-- a corrected count is close to the census count, at which its interval may end.
update figures set is_small = true
from census_cells as census
where
    figures.study = census.study and figures.release = census.release and figures.area = census.area
    and figures.level is null and (census.is_small or census.count is null)
    and (
        (figures.is_census_fraction and figures.is_first)
        or (
            figures.corrects_census and census.is_small and figures.category = census.category
            and figures.stratum is not distinct from census.stratum
        )
    );

update figures set is_withheld = true
where
    is_small or is_imprecise
    -- A census's share cannot be rounded without its count.
    or (is_census_fraction and round_to is not null and estimate is null);

-- Even without `protect`, an area's total would give a lone withheld census count away, so the next smallest goes too.
update figures set is_withheld = true
where number in (
    select arg_min(number, (estimate, category)) filter (not is_withheld) from figures
    where not protect and is_census and is_published and level is null and estimate > 0 and coalesce(round_to, 1) <= 1
    group by study, release, area, stratum, period
    having count(*) filter (is_withheld) = 1
);

-- What earlier builds withheld stays withheld, so that two editions together give away no more than one.
-- That does not hold for what was withheld under a stricter rule than the present one.
create temp table withheld_before as
select guarded.stack, kept.level, kept.area, kept.stratum, kept.category, kept.period
from kept_withheld as kept
inner join guarded on kept.study = guarded.study and kept.release = guarded.release
where
    guarded.protect
    and coalesce(kept.withhold_below, 0) <= coalesce(guarded.withhold_below, 0)
    and coalesce(kept.withhold_cv_above, 'infinity') >= coalesce(guarded.withhold_cv_above, 'infinity')

union

-- Version 1.2, whose `rule` starts with a bracket, stored only the figures that it let out. It withheld all the others.
select figures.stack, figures.level, figures.area, figures.stratum, figures.category, if(figures.over_time, figures.period, null)
from figures
inner join kept_protections as kept on figures.study = kept.study and figures.release = kept.release
anti join kept_protected_cells as cells
    on
        kept.study = cells.study and kept.release = cells.release and kept.rule = cells.rule and figures.area = cells.area
        and figures.level is not distinct from cells.level and figures.stratum is not distinct from cells.stratum
        and figures.category is not distinct from cells.category and figures.period is not distinct from cells.period
where figures.protect and starts_with(kept.rule, '[');
