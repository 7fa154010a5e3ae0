-- Finds the areas, statistics and models that would give away the samples in `thin_samples`.
--
-- A sample is the respondents of one area or larger area, in one stratum and period. It is thin if it has fewer than
-- `min_respondents`, or a cell of one or two. It reads:
-- - `thin_samples` has a row for each thin sample, and for each that is withheld to cover one. `level` is 'area' for one
--   area's. `is_too_small` means fewer respondents than `min_respondents`, and `is_one_or_two` at most two in the whole sample.
-- - `homes` has a row for each release, area and level, with the `place` that the area lies in: itself at the level 'area', a
--   larger area, or 'all'.
-- - `rules` and `release_traits` have a row for each release. `reveals_answers` says that its figures are of reported values,
--   such as incomes. `has_rule` says that it rounds or withholds.
-- - `kept_diagnostics` has every release's statistics. An area's 'survey_weight' is how far its estimate follows its sample,
--   from 0 to 1.
-- - `listed` has a row for each name in each list of listed.py. `defaults` is one row of options.

-- The areas that have a thin sample, or lie in a larger area that has one. `level` is the sample's.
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

-- The areas whose published figure is their thin sample itself, or could be worked back to one or two answers.
create temp table exposed_areas as
select thin.study, thin.release, thin.area
from thin_areas as thin
inner join release_traits as releases on thin.study = releases.study and thin.release = releases.release
inner join rules on thin.study = rules.study and thin.release = rules.release
where
    thin.level = 'area'
    and (
        releases.published_method in (select name from listed where list = 'direct_methods')
        or (
            releases.reveals_answers and thin.is_one_or_two
            and (releases.published_method = 'fay_herriot' or (releases.published_method = 'hierarchical' and rules.has_rule))
        )
    );

-- The places that have only a few areas with thin samples. A statistic of all the place's samples, less the samples that
-- leave, would give those few away.
create temp table few_thin_areas as
-- Each thin sample, once for each larger area that holds it and once for the whole study. `level` is now the place's.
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

-- The releases whose parameters, weights, explanations and unpublished methods are withheld. Those would lead back to a few
-- thin samples, or to a respondent's answer that an estimate mostly rests on.
create temp table withheld_models as
select study, release from release_traits
where
    reveals_answers
    and (study, release) in (
        select (study, release) from few_thin_areas
        where level = 'all'

        union all

        select (study, release) from kept_diagnostics
        where
            statistic = 'survey_weight' and value > 0.5
            and (study, release, area) in (select (study, release, area) from thin_areas where is_one_or_two)
    );
