-- Selects the diagnostics, parameters, explanations, draws and messages that leave the warehouse.
-- The table `listed` has the lists of names in listed.py. `guarded` has the releases that are rounded or withheld.

create temp view areas_with_withheld_cells as
select distinct study, release, area from figures
where is_withheld and level is null;

create temp view leaving_diagnostics as
with under_rules as (
    select given.*, shown.published_method
    from kept_diagnostics as given
    inner join shown on given.study = shown.study and given.release = shown.release
    left join guarded on given.study = guarded.study and given.release = guarded.release
    where
        guarded.study is null
        or (given.area is null and given.statistic in (select name from listed where list = 'statistics'))
        or (
            given.statistic in (select name from listed where list = 'area_statistics')
            and shown.published_method in (select name from listed where list = 'with_sample_size')
            and (given.study, given.release, given.area) not in (select (study, release, area) from areas_with_withheld_cells)
        )
        or (
            given.statistic in (select name from listed where list = 'with_whole_people')
            and coalesce(given.method, shown.published_method) = shown.published_method
            and guarded.round_to <= 1 and not guarded.withholds
        )
)

select
    given.* replace (
        -- Readers are still told that the area is outlying.
        if(given.statistic = 'outlying_area' and thin.area is not null, null, given.value) as value
    )
from under_rules as given
left join thin_areas as thin
    on given.study = thin.study and given.release = thin.release and given.area = thin.area and thin.level = 'area'
anti join thin_samples as samples
    on
        given.study = samples.study and given.release = samples.release and given.area is not distinct from samples.area
        and coalesce(given.term = samples.level, true) and starts_with(given.statistic, 'direct_')
        and coalesce(given.stratum = samples.stratum, true) and coalesce(given.period = samples.period, true)
anti join few_thin_areas as few
    on
        given.study = few.study and given.release = few.release and coalesce(given.area, 'all') = few.place
        and given.statistic in (select name from listed where list = 'sums_of_samples')
        and coalesce(given.period = few.period, true)
        and (given.area is not null or coalesce(given.term, 'area') = few.sample_level)
where
    not (
        given.statistic in (select name from listed where list = 'weights_of_samples')
        and given.area is not null
        and (
            coalesce(thin.is_one_or_two, false) or (given.study, given.release) in (select (study, release) from withheld_models)
        )
    )
    -- A method's statistics of an area stay in if its figures for that area do.
    and (
        thin.area is null
        or coalesce(given.method, given.published_method) = given.published_method
        or given.method in (select name from listed where list = 'ignoring_area_sample')
        or given.statistic in ('outlying_area', 'survey_weight')
    )
    -- A crosstab that is scaled from a sample has that sample's odds ratios.
    and not (
        ends_with(given.statistic, 'odds_ratio')
        and (given.study, given.release, given.method) in (select (study, release, 'direct_' || level) from thin_samples)
    );

create temp view leaving_parameters as
select given.*
from kept_parameters as given
semi join shown on given.study = shown.study and given.release = shown.release
anti join withheld_models on given.study = withheld_models.study and given.release = withheld_models.release
where
    case
        when given.parameter in (select name from listed where list = 'area_parameters')
            then
                (given.study, given.release, given.term) not in (select (study, release, area) from areas_with_withheld_cells)
                and (given.study, given.release, given.term) not in (
                    select (study, release, area) from thin_areas where is_too_small
                )
        else
            given.parameter in (select name from listed where list = 'parameters')
            or (given.study, given.release) in (select (study, release) from unguarded)
    end;

-- Explanations start from the census's exact counts, and have a step for the area's own sample.
create temp view leaving_explanations as
select * from kept_explanations
semi join unguarded using (study, release)
anti join withheld_models using (study, release)
anti join (select * from thin_areas where level = 'area' and is_too_small) using (study, release, area);

-- Draws would undo rounding and withholding.
create temp view leaving_packed_draws as
select * from kept_packed_draws
semi join unguarded using (study, release)
semi join (select * from shown where is_current) using (study, release);

create temp view leaving_draw_sets as
select
    * replace (
        if(
            (study, release) in (select (study, release) from guarded),
            'they would undo its disclosure rules, and stay in the warehouse', message
        ) as message
    )
from kept_draw_sets
semi join (select * from shown where is_current) using (study, release);

-- Says what each study's messages must not give away.
-- The last build's settings count too, because it may have refused the study or cut a draft.
create temp view study_guards as
with asked as (
    select study, settings from last_build
    union all
    select study, arg_max(settings, release) from states
    group by study
)

select
    study,
    bool_or((settings ->> 'review') = 'true')
    or study in (select study from states group by study having not arg_max(is_public, release)) as has_unseen_build,
    count(coalesce(
        settings ->> '$.disclosure.round_to', settings ->> '$.disclosure.withhold_below',
        settings ->> '$.disclosure.withhold_cv_above'
    )) > 0
    or study in (select study from guarded)
    or study in (
        select readers.study from asked as readers
        inner join rules on rules.has_rule and contains(readers.settings, '"study": ' || to_json(rules.study))
    ) as has_rule,
    bool_or((settings ->> '$.disclosure.min_respondents') is distinct from '0') as guards_respondents
from asked
group by study;

-- A message that may state a figure which stays in keeps only its code.
create temp view messages as
with last_problems as (
    select problems.*, null::integer as release
    from last_build_problems as problems
    left join study_guards on problems.study = study_guards.study
    where
        problems.study not in (select study from states where is_retired)
        and ((select is_whole from defaults) or problems.study in (select study from chosen))
        -- The messages of a draft may state its figures. The current release's messages then stand in.
        and (
            problems.code = 'source_withdrawn' or study_guards.has_unseen_build is not true
            or (select with_drafts from defaults)
        )
),

found as (
    select * from last_problems
    union all by name
    select * from kept_warnings
    semi join shown using (study, release)
)

select distinct
    found.* replace (
        if(
            found.code not in (select name from listed where list = 'messages')
            and (
                guards.has_rule
                or (
                    guards.guards_respondents and regexp_matches(found.input, '^(survey|samples)')
                    and (found.severity = 'error' or found.study in (select study from thin_samples))
                )
            ),
            printf(
                '%s: the %s %s could state a figure that the disclosure rules keep back. Its text is in the warehouse alone.',
                found.study, found.severity, found.code
            ),
            found.message
        ) as message
    ),
    guards.has_unseen_build and not (select with_drafts from defaults) as stands_in
from found
left join study_guards as guards on found.study = guards.study;

create temp view leaving_warnings as
select * from messages
where release is not null;

create temp view leaving_input_problems as
select * from messages
where release is null or (stands_in and (study, release) in (select (study, release) from shown where is_current));
