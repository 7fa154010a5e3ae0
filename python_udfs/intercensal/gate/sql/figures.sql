-- The cells and totals of the guarded releases, with those that the rule itself withholds marked.

create temp table census_cells as
select
    given.*, guarded.stack,
    not guarded.is_mean and coalesce(
        given.count < guarded.withhold_below
        or (given.count > 0 and given.count < guarded.small_count)
        -- In a trend, those who answer no may be the small cell.
        or (given.category is null and given.total > given.count and given.total - given.count < guarded.small_count),
        false
    ) as is_small
from kept_censuses as given
inner join guarded on given.study = guarded.study and given.release = guarded.release;

create temp table figures as
with given as (
    select * from kept_estimates
    union all by name
    select *, true as is_published from kept_totals
),

closings as (
    select distinct study, release, period from kept_diagnostics
    where starts_with(statistic, 'closure_') and study in (select study from guarded)
),

populations as (
    select study, release, area, period, term as level, value as population from kept_diagnostics
    where statistic = 'population' and study in (select study from guarded)
),

described as (
    select
        given.* replace (
            if(guarded.published_method in (select name from listed where list = 'with_sample_size'), given.sample_size, null)
                as sample_size
        ),
        guarded.* exclude (study, release),
        populations.population,
        given.share as exact_share,
        given.estimate / nullif(given.share, 0) as people,
        guarded.starts_at_census and given.period = min(given.period) over (partition by given.study, given.release) as is_first,
        -- A series has its censuses among its figures.
        is_first or closings.study is not null as is_count
    from given
    inner join guarded on given.study = guarded.study and given.release = guarded.release
    left join closings on given.study = closings.study and given.release = closings.release and given.period = closings.period
    left join populations
        on
            given.study = populations.study and given.release = populations.release and given.area = populations.area
            and given.level is not distinct from populations.level and given.period is not distinct from populations.period
    where
        given.is_published
        -- Another method's figure would stand in for a withheld one.
        or (
            guarded.round_to > 1 and not guarded.withholds and not guarded.is_mean
            and given.method in (select name from listed where list = 'rounded_candidates')
        )
),

judged as (
    select
        *,
        -- A figure that cannot be judged is withheld, unless the rule is only that of another study.
        coalesce(if(is_mean, population, estimate) < withhold_below, has_own_threshold)
        or (is_count and small_count is not null and coalesce(estimate > 0 and estimate < small_count, not is_first))
        -- In a trend's census, those who answer no may be the small cell.
        or (is_count and is_proportion and coalesce(people - estimate > 0.5 and people - estimate < small_count, false))
        or (level is null and (study, release, area) in (select (study, release, area) from exposed_areas)) as is_small,
        -- A total with no interval is a margin that the user gave.
        withhold_cv_above is not null and not coalesce(
            cv <= withhold_cv_above or coalesce(estimate_rmse, share_rmse) = 0,
            not has_own_limit or (category is null and not (is_proportion or is_mean or corrects_census))
        ) as is_vague
    from described
)

select
    * replace (
        is_small
        -- A count has no error, so a rule on errors judges it by the estimates that follow it.
        or (
            is_count and small_count is not null and withhold_below is null
            and bool_or(is_vague) over (partition by study, release, level, area, stratum, category)
        ) as is_small
    ),
    -- Readers know a cell that cannot occur in any area, so it needs no cover.
    has_structural_zeros and max(estimate) over (partition by study, release, level, stratum, category) = 0 as is_impossible,
    false as is_withheld,
    row_number() over (order by study, release, level, area, stratum, category, period, method) as number,
    null::double as steps
from judged;

-- A trend's first figure is its census, and a corrected count is close to the count, at which its interval may end.
update figures set is_small = true
from census_cells as census
where
    figures.study = census.study and figures.release = census.release and figures.area = census.area
    and figures.level is null and (census.is_small or census.count is null)
    and (
        (figures.is_proportion and figures.is_first)
        or (
            figures.corrects_census and census.is_small and figures.category = census.category
            and figures.stratum is not distinct from census.stratum
        )
    );

update figures set is_withheld = true
where
    is_small or is_vague
    -- A census's share cannot be rounded without its count.
    or (is_proportion and is_count and round_to is not null and estimate is null);

-- Even without `protect`, an area's total would give a lone withheld census count away, so the next smallest goes too.
update figures set is_withheld = true
where number in (
    select arg_min(number, (estimate, category)) filter (not is_withheld) from figures
    where not protect and is_count and is_published and level is null and estimate > 0 and coalesce(round_to, 1) <= 1
    group by study, release, area, stratum, period
    having count(*) filter (is_withheld) = 1
);

-- What earlier builds withheld stays withheld, so that two editions together give away no more than one.
create temp table withheld_before as
select guarded.stack, kept.level, kept.area, kept.stratum, kept.category, kept.period
from kept_withheld as kept
inner join guarded on kept.study = guarded.study and kept.release = guarded.release
where
    guarded.protect
    and coalesce(kept.withhold_below, 0) <= coalesce(guarded.withhold_below, 0)
    and coalesce(kept.withhold_cv_above, 'infinity') >= coalesce(guarded.withhold_cv_above, 'infinity')

union

-- Version 1.2 stored only the figures that it showed.
select figures.stack, figures.level, figures.area, figures.stratum, figures.category, if(figures.over_time, figures.period, null)
from figures
inner join kept_protections as kept on figures.study = kept.study and figures.release = kept.release
anti join kept_protected_cells as cells
    on
        kept.study = cells.study and kept.release = cells.release and kept.rule = cells.rule and figures.area = cells.area
        and figures.level is not distinct from cells.level and figures.stratum is not distinct from cells.stratum
        and figures.category is not distinct from cells.category and figures.period is not distinct from cells.period
where figures.protect and starts_with(kept.rule, '[');
