-- Each method's shares beside the survey's, in the sampled areas. A cell that the survey leaves out has a share of zero.
{{ config(materialized='view') }}

with survey as (
    select * from {{ ref('intercensal', 'int_composition__survey') }}
),

domains as (
    select study, stratum, area, period, max(derived_size) as derived_size from survey
    where study in {{ intercensal.studies_with_evidence('composition') }}
    group by study, stratum, area, period
    having max(derived_size) > 0 and not bool_or(is_unbounded)
),

-- With further filters the planner would take the cells for few, and hold them all in memory.
cells as (
    select
        study, method, area, coalesce(stratum, '') as stratum, category, share, share_rmse,
        if(study in {{ intercensal.series_of_tables() }}, period, null) as period
    from {{ ref('intercensal', 'int_composition__fit') }}
    where record = 'cell' and level is null
),

directs as materialized (
    select
        domains.study, domains.stratum, domains.area, domains.period, labels.label as category,
        margins.total as people,
        coalesce(survey.share, 0) as direct,
        domains.derived_size / coalesce(effects.by_category[labels.label], effects.overall) as size
    from domains
    inner join {{ ref('intercensal', 'int_composition__margins') }} as margins
        on
            domains.study = margins.study and domains.stratum = margins.stratum and domains.area = margins.area
            and domains.period is not distinct from margins.period
    inner join {{ intercensal.given_design_effects() }} as effects on domains.study = effects.study
    inner join {{ ref('intercensal', 'stg_labels') }} as labels
        on domains.study = labels.study and labels.axis = 'category' and labels.defines_axis
    left join survey
        on
            domains.study = survey.study and domains.stratum = survey.stratum and domains.area = survey.area
            and labels.label = survey.category and domains.period is not distinct from survey.period
    where survey.is_suppressed is not true
)

select
    cells.study, cells.method, cells.area, cells.stratum, cells.category, cells.period,
    directs.people, cells.share as estimate, cells.share_rmse ** 2 as mse, directs.direct, directs.size
from cells
inner join directs
    on
        cells.study = directs.study and cells.stratum = directs.stratum and cells.area = directs.area
        and cells.category = directs.category and cells.period is not distinct from directs.period
where cells.share is not null
