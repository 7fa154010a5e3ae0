-- The dual-system estimate for each cluster and category. The plain form needs a match; without one, Chapman's serves.
-- One row per cluster and category. `matched` is the people whom both the census and the survey found, `counted` all whom the
-- census found, and `surveyed` all whom the survey found.
select
    survey.study, survey.stratum, survey.area, survey.cluster, survey.category, survey.matched, survey.line,
    survey.matched + survey.census_only as counted,
    survey.matched + survey.survey_only as surveyed,
    if(
        (studies.settings ->> 'dual_system') = 'plain' and survey.matched > 0,
        counted * surveyed / survey.matched,
        (counted + 1) * (surveyed + 1) / (survey.matched + 1) - 1
    ) as estimated
from {{ ref('intercensal', 'stg_rows') }} as survey
inner join {{ ref('intercensal', 'stg_accepted_studies') }} as studies on survey.study = studies.study
where studies.kind = 'coverage' and survey.setting = 'survey'
