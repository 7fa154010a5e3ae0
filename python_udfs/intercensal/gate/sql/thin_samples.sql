-- Finds the samples that are too thin to leave the warehouse: those with fewer respondents than `min_respondents`, or with
-- a cell of one or two.
--
-- It reads:
-- - `rules` has a row for each release that readers have or once had, with its `min_respondents`.
-- - `kept_<table>` is a table of the warehouse's history, with every release and no rule applied. `kept_inputs` has a row for
--   each input of a release, which `described` describes in JSON. `kept_input_cells` has the cells of each input, under its
--   `fingerprint`.
-- - `kept_estimates` and `kept_diagnostics` are by release, method, area, stratum, category and period.

-- A sample is the respondents of an area, or of a crosstab's larger area, in one stratum and period.
-- `level` is 'area', the level of the larger area that `area` names, or 'all' for a sample that has no area.
create temp table samples as
-- The inputs that are surveys. One with a column `matched` is a coverage survey, whose people are matched to the census.
with surveys as (
    select inputs.study, inputs.release, inputs.input, inputs.fingerprint, inputs.described ->> 'level' as level
    from kept_inputs as inputs
    inner join rules on inputs.study = rules.study and inputs.release = rules.release
    where
        rules.min_respondents > 0
        and ((inputs.described ->> '$.traits.is_sample') = 'true' or (inputs.described ->> 'found') like '%"matched"%')
),

-- The respondents in each cell of each survey.
counted as (
    select
        surveys.study, surveys.release, cells.area, cells.stratum, cells.period,
        if(cells.area is null, 'all', coalesce(surveys.level, 'area')) as level,
        sum(coalesce(cells.count, cells.matched + cells.census_only + cells.survey_only, cells.weighted)) as respondents,
        -- A proportion has a second cell: the respondents who answer no.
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
        -- A share with no category is a proportion, which has a second cell for those who answer no.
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

-- A row for each thin sample. `is_one_or_two` is of the whole sample, and not of a cell. Counts may be fractions, so "one or
-- two" is anything under 2.5.
create temp table thin_samples as
select samples.*, samples.sample_size < rules.min_respondents as is_too_small, samples.sample_size < 2.5 as is_one_or_two
from samples
inner join rules on samples.study = rules.study and samples.release = rules.release
where rules.min_respondents > 0 and samples.sample_size > 0 and (is_too_small or samples.smallest_cell < 2.5);
