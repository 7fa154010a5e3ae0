-- Chooses further samples to withhold, and adds them to `thin_samples`.
-- Where readers can know the sum of a larger area's samples, subtraction would give back a lone thin sample, or several
-- that are thin even together. So the smallest of the other samples is treated as thin too.
--
-- A sample is the respondents of one area or larger area, in one stratum and period. It is thin if it has fewer than
-- `min_respondents`, or a cell of one or two. It reads:
-- - `samples` has a row for each sample of a release, and `thin_samples` for each thin one. `level` is 'area' for one area's.
-- - `homes` has a row for each release, area and level, with the `place` that the area lies in: itself at the level 'area', a
--   larger area, or 'all'.
-- - `kept_sources` has a row for each input that a release read from another study.
-- - `rules` and `release_traits` have a row for each release.
insert into thin_samples by name
-- The pairs of studies of which either reads the other.
with links as (
    select study, source_study as other from kept_sources
    union
    select source_study, study from kept_sources
),

-- The levels at which readers can know the sum of the samples.
summed_levels as (
    select study, release, 'all' as level from release_traits
    where takes_totals_from_survey

    union

    select study, release, level from samples
    where level <> 'area'

    union

    -- Another study of the chain may have the same survey by larger areas.
    select study, release, level from homes
    where
        level <> 'area' and study in (select study from thin_samples)
        and study in (select study from links where other in (select study from samples))
),

-- Each area's sample, once for each place around it whose sum can be known.
in_places as (
    select samples.*, homes.level as place_level, homes.place, thin.study is not null as is_thin, rules.min_respondents
    from samples
    inner join rules on samples.study = rules.study and samples.release = rules.release
    inner join homes on samples.study = homes.study and samples.release = homes.release and samples.area = homes.area
    semi join summed_levels as summed
        on homes.study = summed.study and homes.release = summed.release and homes.level = summed.level
    left join thin_samples as thin
        on
            samples.study = thin.study and samples.release = thin.release and samples.level = thin.level
            and samples.area = thin.area
            and samples.stratum is not distinct from thin.stratum and samples.period is not distinct from thin.period
    where samples.level = 'area' and samples.sample_size > 0
),

-- For each such place that needs one, the smallest sample that is not thin.
covers as (
    select study, release, level, stratum, period, arg_min(area, (sample_size, area)) filter (not is_thin) as area
    from in_places
    group by study, release, level, stratum, period, place_level, place
    having
        not bool_and(is_thin)
        and (count(*) filter (is_thin) = 1 or sum(sample_size) filter (is_thin) < min(min_respondents))
)

-- The flags are false because these samples have enough respondents themselves.
select distinct *, false as is_too_small, false as is_one_or_two from covers;
