-- Selects the diagnostics, parameters, explanations, draws and messages that leave the warehouse.
-- A rule is a study's disclosure setting that rounds or withholds. What does not leave is withheld.
-- A sample is the respondents of one area or larger area, in one stratum and period. It is thin if it has fewer than
-- `min_respondents`, or a cell of one or two.
--
-- It reads:
-- - `kept_<table>` is a table of the warehouse's history, with every release and no rule applied. `kept_diagnostics` has a row
--   for each release, method, area, stratum, category, period, statistic and term, where a key that does not apply is null.
-- - `states` has a row for each release, `chosen` for those of the studies that are being published, and `shown` for the public
--   ones among those. `rules` has the rule that holds for each release.
-- - `guarded` has a row for each release that is rounded or withheld, and `unguarded` for each other release in `shown`.
-- - `figures` has a row for each cell or total of the guarded releases. There a null `level` marks a cell.
-- - `thin_samples` has a row for each thin sample. Its `level` is 'area' for one area's sample, and otherwise the level of a
--   larger area, or 'all'.
-- - `thin_areas` has a row for each release, area and `level` at which the area is in a thin sample. `is_too_small` means fewer
--   respondents than `min_respondents`, and `is_one_or_two` at most two in the whole sample.
-- - `few_thin_areas` has a row for each larger area (`place`, or 'all'), period and `sample_level` with so few thin samples
--   that they could be solved for.
-- - `withheld_models` has a row for each release whose fitted model would lead back to a respondent's answer.
-- - `last_build` has each study's settings in the last build, and `last_build_problems` a row for each of that build's
--   messages.
-- - `listed` has a row for each name in each list of listed.py. `defaults` is one row of options.

create temp view areas_with_withheld_cells as
select distinct study, release, area from figures
where is_withheld and level is null;

create temp view leaving_diagnostics as
-- The diagnostics that the rule allows: all of them for a release that is not guarded, and otherwise those of three sorts.
with under_rules as (
    select given.*, shown.published_method
    from kept_diagnostics as given
    inner join shown on given.study = shown.study and given.release = shown.release
    left join guarded on given.study = guarded.study and given.release = guarded.release
    where
        guarded.study is null
        -- A score or test of the whole study, which gives back no cell. The list 'statistics' names those.
        or (given.area is null and given.statistic in (select name from listed where list = 'statistics'))
        or (
            -- A sample size or test of an area that has no withheld cell.
            given.statistic in (select name from listed where list = 'area_statistics')
            -- The list 'with_sample_size' names the methods whose shares are not just the sample's. Under any other, a share
            -- times the sample's size would be a count of respondents.
            and shown.published_method in (select name from listed where list = 'with_sample_size')
            and (given.study, given.release, given.area) not in (select (study, release, area) from areas_with_withheld_cells)
        )
        or (
            -- The list 'with_whole_people' names the odds ratios. The published method's may leave if the rule only rounds to
            -- whole people, because its cells then give them anyway.
            given.statistic in (select name from listed where list = 'with_whole_people')
            and coalesce(given.method, shown.published_method) = shown.published_method
            and guarded.round_to <= 1 and not guarded.withholds
        )
)

select
    given.* replace (
        -- The value is the sample's distance from its prediction. The row stays, to say that the area is outlying.
        if(given.statistic = 'outlying_area' and thin.area is not null, null, given.value) as value
    )
from under_rules as given
left join thin_areas as thin
    on given.study = thin.study and given.release = thin.release and given.area = thin.area and thin.level = 'area'
-- A thin sample's direct shares or mean would give its respondents' answers. A crosstab's `term` is the sample's level.
anti join thin_samples as samples
    on
        given.study = samples.study and given.release = samples.release and given.area is not distinct from samples.area
        and coalesce(given.term = samples.level, true) and starts_with(given.statistic, 'direct_')
        and coalesce(given.stratum = samples.stratum, true) and coalesce(given.period = samples.period, true)
-- A check that adds up a place's samples, less the samples that leave, would give back its few thin ones. A check of the whole
-- study has no area, and is withheld only for the level of sample that its `term` names.
anti join few_thin_areas as few
    on
        given.study = few.study and given.release = few.release and coalesce(given.area, 'all') = few.place
        and given.statistic in (select name from listed where list = 'sums_of_samples')
        and coalesce(given.period = few.period, true)
        and (given.area is not null or coalesce(given.term, 'area') = few.sample_level)
where
    not (
        -- How far an area's estimate follows its sample would let that sample be worked back from the estimate.
        given.statistic in (select name from listed where list = 'weights_of_samples')
        and given.area is not null
        and (
            coalesce(thin.is_one_or_two, false) or (given.study, given.release) in (select (study, release) from withheld_models)
        )
    )
    -- In an area with a thin sample, the statistics of an unpublished method that uses the sample are withheld, as its figures
    -- are. A row with a null method belongs to no method, and passes.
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

-- A guarded release gives only the listed parameters. The `term` of an area parameter is an area, and the parameter is withheld
-- if that area has a withheld cell or too few respondents.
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

-- A row for each study, with three flags that decide which of its messages leave, and whether with their text.
create temp view study_guards as
-- The settings of each study's latest release, and of the last build, which may have refused the study or cut a draft.
with asked as (
    select study, settings from last_build
    union all
    select study, arg_max(settings, release) from states
    group by study
)

select
    study,
    -- The last build may be one that is not public: the study has `review`, or its latest release is not public.
    bool_or((settings ->> 'review') = 'true')
    or study in (select study from states group by study having not arg_max(is_public, release)) as has_unseen_build,
    -- It has a rule if its settings state one, if a release of it is guarded, or if it reads a study that has one.
    count(coalesce(
        settings ->> '$.disclosure.round_to', settings ->> '$.disclosure.withhold_below',
        settings ->> '$.disclosure.withhold_cv_above'
    )) > 0
    or study in (select study from guarded)
    or study in (
        -- `readers` are studies here. One reads another if an input in its JSON settings has "study": "<name>".
        select readers.study from asked as readers
        inner join rules on rules.has_rule and contains(readers.settings, '"study": ' || to_json(rules.study))
    ) as has_rule,
    -- Thin samples are withheld unless `min_respondents` is 0.
    bool_or((settings ->> '$.disclosure.min_respondents') is distinct from '0') as guards_respondents
from asked
group by study;

-- The last build's messages, whose `release` is null, and the warnings of each public release. One that may state a withheld
-- figure has its text replaced, and keeps its code.
create temp view messages as
-- The last build's messages that may leave.
with last_problems as (
    select problems.*, null::integer as release
    from last_build_problems as problems
    left join study_guards on problems.study = study_guards.study
    where
        problems.study not in (select study from states where is_retired)
        -- `is_whole` says that no study was named, so all are published. A study with no release then has its messages too.
        and ((select is_whole from defaults) or problems.study in (select study from chosen))
        -- The messages of a draft may state its figures, so they leave only if drafts do (`with_drafts`).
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
            -- The list 'messages' has the codes whose text states no figure of a cell. Any other text is replaced under a rule.
            -- So is a message about the survey, if it is an error or the study has a thin sample.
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
    -- Whether the current release's warnings are published in place of the last build's messages.
    guards.has_unseen_build and not (select with_drafts from defaults) as stands_in
from found
left join study_guards as guards on found.study = guards.study;

create temp view leaving_warnings as
select * from messages
where release is not null;

create temp view leaving_input_problems as
select * from messages
where release is null or (stands_in and (study, release) in (select (study, release) from shown where is_current));
