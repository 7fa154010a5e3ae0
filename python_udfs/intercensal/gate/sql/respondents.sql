-- Finds the samples that are too thin to leave, under `min_respondents`.

-- A sample is that of an area, or of a crosstab's larger area, in one stratum and period.
create temp table samples as
with surveys as (
    select inputs.study, inputs.release, inputs.input, inputs.fingerprint, inputs.described ->> 'level' as level
    from kept_inputs as inputs
    inner join rules on inputs.study = rules.study and inputs.release = rules.release
    where
        rules.min_respondents > 0
        and ((inputs.described ->> '$.traits.is_sample') = 'true' or (inputs.described ->> 'found') like '%"matched"%')
),

counted as (
    select
        surveys.study, surveys.release, cells.area, cells.stratum, cells.period,
        if(cells.area is null, 'all', coalesce(surveys.level, 'area')) as level,
        sum(coalesce(cells.count, cells.matched + cells.census_only + cells.survey_only, cells.weighted)) as respondents,
        -- Those in a trend who answer no.
        sum(cells.total - cells.count) as others
    from surveys
    inner join kept_input_cells as cells on surveys.fingerprint = cells.fingerprint
    group by
        surveys.study, surveys.release, surveys.input, surveys.level,
        cells.area, cells.stratum, cells.period, cells.category, cells.labels
    -- A survey that comes as estimates with their errors has been published already.
    qualify sum(count(cells.error_variance)) over (partition by surveys.study, surveys.release, surveys.input) = 0
),

-- Versions before 1.2 kept no inputs, so their counts are worked out from what they released.
worked_out as (
    select study, release, area, stratum, period, 'area' as level, share * sample_size as respondents
    from kept_estimates
    where
        method = 'direct'
        and (study, release) not in (select (study, release) from kept_inputs)

    union all

    select
        shares.study, shares.release, shares.area, shares.stratum, shares.period, coalesce(shares.term, 'area'),
        unnest([shares.value, if(shares.category is null, 1 - shares.value, 0)]) * sizes.value
    from kept_diagnostics as shares
    inner join kept_diagnostics as sizes
        on
            shares.study = sizes.study and shares.release = sizes.release and shares.area = sizes.area
            and shares.stratum is not distinct from sizes.stratum and shares.period is not distinct from sizes.period
            and shares.term is not distinct from sizes.term
    where
        shares.statistic = 'direct_share' and sizes.statistic = 'effective_size'
        and (shares.study, shares.release) not in (select (study, release) from kept_inputs)
        and (shares.study, shares.release) not in (select (study, release) from kept_estimates where method = 'direct')
)

select
    study, release, level, area, nullif(stratum, '') as stratum, period,
    sum(respondents + coalesce(others, 0)) as sample_size,
    min(least(nullif(respondents, 0), nullif(others, 0))) as smallest_cell
from (
    select * from counted
    union all by name
    select * from worked_out
)
group by all;

create temp table thin_samples as
select samples.*, samples.sample_size < rules.min_respondents as is_too_small, samples.sample_size < 2.5 as is_one_or_two
from samples
inner join rules on samples.study = rules.study and samples.release = rules.release
where rules.min_respondents > 0 and samples.sample_size > 0 and (is_too_small or samples.smallest_cell < 2.5);

-- Where the sum of a larger area's samples leaves, subtraction would give back a lone thin one. The smallest other covers it.
insert into thin_samples by name
with links as (
    select study, source_study as other from kept_sources
    union
    select source_study, study from kept_sources
),

summed_levels as (
    -- A composition without category totals takes them from its survey.
    select study, release, 'all' as level from states
    where (settings ->> 'kind') = 'composition' and (settings ->> 'category_totals') is null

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

-- The areas that those samples are of.
create temp table thin_areas as
select
    thin.study, thin.release, thin.level, coalesce(homes.area, thin.area) as area,
    bool_or(thin.is_too_small) as is_too_small,
    bool_or(thin.is_one_or_two) as is_one_or_two
from thin_samples as thin
left join (select * from homes where level not in ('area', 'all')) as homes
    on thin.study = homes.study and thin.release = homes.release and thin.level = homes.level and thin.area = homes.place
where thin.area is not null
group by all;

-- Where the published figure is the area's own sample, or could be worked back to one or two answers.
create temp table exposed_areas as
select thin.study, thin.release, thin.area
from thin_areas as thin
inner join releases_by_kind as releases on thin.study = releases.study and thin.release = releases.release
inner join rules on thin.study = rules.study and thin.release = rules.release
where
    thin.level = 'area'
    and (
        releases.published_method in (select name from listed where list = 'own_sample_methods')
        or (
            releases.is_mean and thin.is_one_or_two
            and (releases.published_method = 'fay_herriot' or (releases.published_method = 'hierarchical' and rules.has_rule))
        )
    );

-- A statistic of many areas' samples, less the samples that leave, gives away the rest if they are few.
create temp table few_thin_areas as
with in_places as (
    select thin.study, thin.release, thin.level as sample_level, thin.period, homes.level, homes.place, thin.area
    from thin_samples as thin
    inner join homes on thin.study = homes.study and thin.release = homes.release and thin.area = homes.area
    where thin.level = 'area' and homes.level not in ('area', 'all')

    union all

    select study, release, level, period, 'all', 'all', area from thin_samples
)

select study, release, sample_level, period, level, place
from in_places
group by all
having count(distinct area) between 1 and (select few_areas from defaults);

-- In a mean, the model's own figures would lead back to those samples, or to an answer that an estimate mostly rests on.
create temp table opaque_models as
select study, release from releases_by_kind
where
    is_mean
    and (study, release) in (
        select (study, release) from few_thin_areas
        where level = 'all'

        union all

        select (study, release) from kept_diagnostics
        where
            statistic = 'survey_weight' and value > 0.5
            and (study, release, area) in (select (study, release, area) from thin_areas where is_one_or_two)
    );
