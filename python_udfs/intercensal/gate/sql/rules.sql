-- Works out the disclosure rule of every release that readers have or once had.
-- A rule is the `disclosure` settings. A null setting is one that is not set, and `protect` asks for secondary suppression.
--
-- It reads:
-- - `states` has a row for each release, with its status and its settings as JSON. `public_from` is null if it never had a date
--   to be public.
-- - `kept_<table>` is a table of the warehouse's history, with every release and no rule applied. Estimates and diagnostics are
--   by method, area, stratum, category and period. `kept_sources` has a row for each input that a release read from another
--   study's release, and `kept_areas` for each area, with its larger areas by level in `groups`.
-- - `listed` has a row for each name in each list of listed.py. `defaults` is one row of options.

-- The rule that each release's settings state.
create temp table stated_rules as
select
    study, release, status, is_public,
    -- No public release of the study is as late as this one.
    release > coalesce(max(release) filter (is_public) over (partition by study), 0) as is_after_current,
    (settings ->> '$.disclosure.round_to')::double as round_to,
    (settings ->> '$.disclosure.withhold_below')::double as withhold_below,
    (settings ->> '$.disclosure.withhold_cv_above')::double as withhold_cv_above,
    -- Versions before 2 stored false as a default, which therefore says nothing.
    case
        when (settings ->> '$.disclosure.protect') = 'true' then true
        when package_version not like '1.%' and withhold_below is not null then false
    end as protect,
    (settings ->> '$.disclosure.min_respondents')::integer as min_respondents,
    -- Such a release may have figures that are withheld only to cover a thin sample.
    published_method in (select name from listed where list = 'showing_samples') as shows_samples
from states
where is_public or (status = 'withdrawn' and public_from is not null);

-- The releases that repeat a figure of an earlier release, which may have had a stricter rule.
-- Under a weaker rule they would give back what the earlier release withheld.
create temp table repeating as
-- Each public release with each earlier one that may have withheld more. That one has a stricter setting, or is withdrawn, or
-- may have hidden a thin sample, or read another study and so may have inherited a rule.
with pairs as (
    select later.study, later.release, earlier.release as earlier_release, earlier.shows_samples
    from stated_rules as later
    inner join stated_rules as earlier on later.study = earlier.study and later.release > earlier.release
    where
        later.is_public
        and (
            earlier.status = 'withdrawn'
            or earlier.shows_samples
            or (earlier.study, earlier.release) in (select (study, release) from kept_sources)
            or earlier.round_to > coalesce(later.round_to, 0)
            or earlier.withhold_below > coalesce(later.withhold_below, 0)
            or earlier.withhold_cv_above < coalesce(later.withhold_cv_above, 'infinity')
            or earlier.protect > later.protect
            or earlier.min_respondents > later.min_respondents
        )
),

-- The figures to compare. A sample's direct shares and means count as published, since a method may have shown them.
cells as (
    select study, release, area, stratum, category, is_published, coalesce(estimate, share) as figure
    from kept_estimates
    where study in (select study from pairs)

    union all

    select study, release, area, stratum, category, true, value from kept_diagnostics
    where statistic in ('direct_share', 'direct_mean') and study in (select study from pairs where shows_samples)
)

select distinct pairs.study, pairs.release, pairs.earlier_release
from pairs
inner join cells as later on pairs.study = later.study and pairs.release = later.release
inner join cells as earlier
    on
        pairs.study = earlier.study and pairs.earlier_release = earlier.release and later.area = earlier.area
        and later.stratum is not distinct from earlier.stratum and later.category is not distinct from earlier.category
where earlier.is_published and abs(later.figure - earlier.figure) < 1e-6 * abs(earlier.figure);

-- Pairs each release with every release whose rule it must follow, which includes itself.
create temp table ruling as
-- The direct links from a release to one whose rule it follows. `reached` then follows them to any depth.
with recursive steps as (
    -- A later rule holds for earlier releases too. A withdrawn release's rule holds until the next release is public.
    select earlier.study, earlier.release, later.study as ruling_study, later.release as ruling_release
    from stated_rules as earlier
    inner join stated_rules as later on earlier.study = later.study and earlier.release < later.release
    where later.is_public or later.is_after_current

    union all

    -- A release follows a public release whose figures it repeats.
    select repeating.study, repeating.release, earlier.study as ruling_study, earlier.release as ruling_release
    from repeating
    inner join stated_rules as earlier on repeating.study = earlier.study and repeating.earlier_release = earlier.release
    where earlier.is_public

    union all

    -- A release follows the releases that it read.
    select study, release, source_study, source_release from kept_sources
),

reached as (
    select study, release, study as ruling_study, release as ruling_release from stated_rules
    union
    select reached.study, reached.release, steps.ruling_study, steps.ruling_release
    from reached
    inner join steps on reached.ruling_study = steps.study and reached.ruling_release = steps.release
)

select * from reached;

-- The rule that holds for each release: the strictest value of each setting, among the releases that it must follow.
-- `sets_threshold` and `sets_cv_limit` say that the study itself has the setting, and does not just inherit it.
create temp table rules as
with strictest as (
    select
        ruling.study, ruling.release,
        max(given.round_to) as round_to,
        max(given.withhold_below) as withhold_below,
        min(given.withhold_cv_above) as withhold_cv_above,
        bool_or(given.protect) as protect,
        max(given.min_respondents) as min_respondents,
        count(given.withhold_below) filter (given.study = ruling.study) > 0 as sets_threshold,
        count(given.withhold_cv_above) filter (given.study = ruling.study) > 0 as sets_cv_limit
    from ruling
    inner join stated_rules as given on ruling.ruling_study = given.study and ruling.ruling_release = given.release
    group by ruling.study, ruling.release
)

select
    * replace (
        coalesce(protect, withhold_below is not null) as protect,
        coalesce(min_respondents, (select min_respondents from defaults)) as min_respondents
    ),
    coalesce(round_to, withhold_below, withhold_cv_above) is not null as has_rule
from strictest;

-- Pairs each area of a release with each place that it lies in: itself, its larger areas, and the whole study.
create temp view homes as
select study, release, area, 'area' as level, area as place from kept_areas
union all
select study, release, area, 'all', 'all' from kept_areas
union all
select study, release, area, entry['key'], entry['value']
from (select study, release, area, unnest(map_entries(groups::json::map (varchar, varchar))) as entry from kept_areas)
where entry['value'] is not null;
