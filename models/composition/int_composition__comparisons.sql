-- Each method's shares beside the survey's, in the sampled areas. A cell that the survey leaves out has a share of zero.
{{ config(materialized='view') }}

with survey as (
    select * from {{ ref('intercensal', 'int_composition__survey') }}
),

domains as (
    select study, stratum, area, period, max(derived_size) as derived_size from survey
    group by study, stratum, area, period
    having max(derived_size) > 0 and not bool_or(is_unbounded)
),

cells as (
    select
        study, method, area, stratum, category, share, share_rmse,
        if(study in {{ intercensal.series_of_tables() }}, period, null) as period
    from {{ intercensal.cells_to_check('composition') }}
)

select
    cells.study, cells.method, cells.area, cells.stratum, cells.category, cells.period,
    margins.total as people,
    cells.share as estimate,
    cells.share_rmse ** 2 as mse,
    coalesce(survey.share, 0) as direct,
    domains.derived_size / coalesce(effects.by_category[cells.category], effects.overall) as size
from cells
inner join domains
    on
        cells.study = domains.study and cells.stratum = domains.stratum and cells.area = domains.area
        and cells.period is not distinct from domains.period
inner join {{ ref('intercensal', 'int_composition__margins') }} as margins
    on
        cells.study = margins.study and cells.stratum = margins.stratum and cells.area = margins.area
        and cells.period is not distinct from margins.period
inner join {{ intercensal.given_design_effects() }} as effects on cells.study = effects.study
left join survey
    on
        cells.study = survey.study and cells.stratum = survey.stratum and cells.area = survey.area
        and cells.category = survey.category and cells.period is not distinct from survey.period
where cells.share is not null and survey.is_suppressed is not true
