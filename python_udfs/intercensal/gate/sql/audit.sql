-- Checks the views that leave against the rules. Any row is a fault, and then nothing is written.
-- protection.py audits the protection intervals.
--
-- It reads:
-- - The views `leaving_*` have the rows that are about to leave. Estimates and totals are by release, method, area, stratum,
--   category and period. A cell has a null `level`, and a total within one area has 'area'.
-- - `states` has a row for each release. `stated_rules` and `rules` have one for each that readers have or once had.
-- - `guarded` has a row for each release whose figures are rounded or withheld, with its rule and the traits of its study.
--   `is_additive` says that its figures are numbers of people, and a census count under `small_count` must not leave. A `stack`
--   is a study's releases under one rule.
-- - `withheld` has a row for each stack and each cell or sum that protection withholds in it. A null period means every period.
-- - `kept_sources` has a row for each input that a release read from another study's release.
-- - `thin_areas` has a row with the level 'area' for each release and area whose sample is too small to publish.
-- - `defaults` is one row of options. `with_drafts` says that drafts or embargoed releases count as public.
with figures_out as (
    select study, release, level, area, stratum, category, period, estimate, method from leaving_estimates
    union all
    select study, release, level, area, stratum, category, period, estimate, method from leaving_totals
),

guarded_out as (
    select figures_out.*, guarded.* exclude (study, release)
    from figures_out
    inner join guarded on figures_out.study = guarded.study and figures_out.release = guarded.release
),

releases_out as (
    select distinct study, release from figures_out
)

select study, release, 'is not public' as fault from releases_out
anti join (select * from states where is_public and not is_retired) using (study, release)

union

select sources.study, sources.release, printf('rests on a release of %s that was never public', sources.source_study)
from kept_sources as sources
semi join releases_out on sources.study = releases_out.study and sources.release = releases_out.release
anti join stated_rules on sources.source_study = stated_rules.study and sources.source_release = stated_rules.release
where not (select with_drafts from defaults)

union

select study, release, 'has a rule that was not applied' from releases_out
semi join (select * from rules where has_rule) using (study, release)
anti join guarded using (study, release)

union

-- Rounding may take a figure under the threshold, but not by a whole step.
select study, release, 'has a figure under its threshold' from guarded_out
-- An area's totals are passed over, because each is a sum of several rounded cells.
where is_additive and coalesce(level, '') <> 'area' and estimate + coalesce(round_to, 0) < withhold_below

union

select study, release, 'has a figure that is not rounded' from guarded_out
where abs(estimate / round_to - round(estimate / round_to)) > 1e-6

union

select study, release, 'has a figure that is marked as withheld' from guarded_out
semi join withheld
    on
        guarded_out.stack = withheld.stack and guarded_out.area = withheld.area
        and guarded_out.level is not distinct from withheld.level and guarded_out.stratum is not distinct from withheld.stratum
        and guarded_out.category is not distinct from withheld.category and coalesce(guarded_out.period = withheld.period, true)

union

select study, release, 'has the direct estimate of a thin sample' from figures_out
semi join (select * from thin_areas where level = 'area') using (study, release, area)
where level is null and method = 'direct'

union

select study, release, 'has a small census count' from leaving_censuses
inner join guarded using (study, release)
where guarded.is_additive and count > 0 and count + coalesce(round_to, 0) < small_count

union

select study, release, 'has draws or explanations under a rule' from guarded
where (study, release) in (
    select (study, release) from leaving_packed_draws
    union all
    select (study, release) from leaving_explanations
)

order by all
