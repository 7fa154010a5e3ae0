-- Lists the releases whose figures are rounded or withheld, each with its rule and its traits.
-- The releases of one study under one rule form a `stack`, and are protected together. A withdrawn release is listed too
-- if a release that leaves was made from it, or has some of its figures.
--
-- It reads:
-- - `states` has a row for each release, and `shown` for each public release of the edition, which is the studies being
--   published.
-- - `stated_rules`, `rules` and `release_traits` have a row for each release: the rule in its settings, the rule that holds for
--   it, and the traits of its study. `has_rule` says that it rounds or withholds, and `protect` asks for secondary suppression.
-- - `ruling` pairs each release with every release whose rule it must follow, which includes itself.
-- - `repeating` pairs a release with each earlier one whose figures it repeats.
-- - `exposed_areas` has a row for each release and area whose published figure would give away a very small sample.
create temp table guarded as
-- The releases that have an exposed area, or follow one that has. They withhold and protect even without a rule.
with exposed as (
    select distinct study, release from ruling
    where (ruling_study, ruling_release) in (select (study, release) from exposed_areas)
),

-- The releases whose figures bear on the edition: those that leave, the earlier ones that they repeat, and those of its studies
-- that another study's public release follows.
counted as (
    select study, release from shown
    union
    select study, earlier_release from repeating
    where (study, release) in (select (study, release) from shown)
    union
    -- Studies outside the edition count too, so that a study loses the same figures when it is published alone.
    select ruling_study, ruling_release from ruling
    where
        ruling_study in (select study from shown) and ruling_study <> study
        and (study, release) in (select (study, release) from states where is_public and not is_retired)
),

-- Those, the releases of other studies that they follow, and every public release of a study that the edition follows.
needed as (
    select study, release from counted
    union
    select ruling.ruling_study, ruling.ruling_release
    from ruling
    inner join counted on ruling.study = counted.study and ruling.release = counted.release
    where ruling.ruling_study <> ruling.study
    union
    select study, release from stated_rules
    where is_public and study in (select ruling_study from ruling where study in (select study from shown))
)

select
    rules.* replace (rules.protect or exposed.study is not null as protect),
    releases.* exclude (study, release),
    coalesce(rules.withhold_below, rules.withhold_cv_above) is not null or exposed.study is not null as withholds,
    -- A census count under `small_count` is withheld. It is `withhold_below`, or a default where the rule would let any count
    -- through. It is null where rounding to more than 1 hides small counts, or where there is no rule.
    coalesce(
        rules.withhold_below, if(coalesce(rules.round_to, 1) <= 1 and rules.has_rule, (select small_count from defaults), null)
    ) as small_count,
    dense_rank() over (
        order by rules.study, rules.round_to, rules.withhold_below, rules.withhold_cv_above, rules.protect, exposed.study
    ) as stack
from rules
inner join needed on rules.study = needed.study and rules.release = needed.release
inner join release_traits as releases on rules.study = releases.study and rules.release = releases.release
left join exposed on rules.study = exposed.study and rules.release = exposed.release
where rules.has_rule or exposed.study is not null;

-- Each sum or cell that is withheld in a stack. A cell has a null level. With no period, it is withheld in every one.
-- An unpublished sum is listed if protection relies on its being unknown, so that no later study publishes it.
create temp table withheld (
    stack bigint, level varchar, area varchar, stratum varchar, category varchar, period integer
);

-- Areas that are merged, split or renamed from one release to another share a `tie`, and are withheld together.
create temp table tied_areas (stack bigint, area varchar, tie varchar);
