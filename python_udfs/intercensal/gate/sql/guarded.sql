-- Lists the releases whose figures are rounded or withheld, each with its rule and its traits.
-- The releases of one study under one rule form a `stack`, and are protected together. A withdrawn release is listed too
-- if a release that leaves was made from it, or has some of its figures.
create temp table guarded as
with exposed as (
    select distinct study, release from ruling
    where (ruling_study, ruling_release) in (select (study, release) from exposed_areas)
),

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
    -- Where the rule would let any census count through, a small one is withheld all the same.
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

-- Each sum or cell that is withheld in a stack. With no period, it is withheld in every one.
-- An unpublished sum is listed if protection lets it move, so that no later study publishes it.
create temp table withheld (
    stack bigint, level varchar, area varchar, stratum varchar, category varchar, period integer
);

-- Areas that are merged, split or renamed from one release to another share a `tie`, and are withheld together.
create temp table tied_areas (stack bigint, area varchar, tie varchar);
