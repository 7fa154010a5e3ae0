-- Chooses further samples to keep in the warehouse, and adds them to `thin_samples`.
-- Where readers can know the sum of a larger area's samples, subtraction would give back a lone thin sample, or several
-- that are thin even together. So the smallest of the other samples is treated as thin too.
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

covers as (
    select study, release, level, stratum, period, arg_min(area, (sample_size, area)) filter (not is_thin) as area
    from in_places
    group by study, release, level, stratum, period, place_level, place
    having
        not bool_and(is_thin)
        and (count(*) filter (is_thin) = 1 or sum(sample_size) filter (is_thin) < min(min_respondents))
)

select distinct *, false as is_too_small, false as is_one_or_two from covers;
