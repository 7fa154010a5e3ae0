-- Each method's shares beside the survey's, in the sampled areas. A cell that the survey leaves out has a share of zero.
-- One row per method and cell. `direct` is the survey's share, `size` its effective size, and `people` the area's population.
-- derived_size is the effective size before the setting design_effect. A suppressed cell is not compared, nor is any cell of an
-- area that is_unbounded: one whose total is unknown too.
{{ config(materialized='view') }}

-- This is a union and no join, because the planner would overestimate a join's rows, and hold all the cells in memory instead.
with survey_and_totals as (
    select * from {{ ref('intercensal', 'int_composition__survey') }}
    union all by name
    select study, stratum, area, period, total from {{ ref('intercensal', 'int_composition__margins') }}
),

-- One row per sampled area, stratum and period, with a map of its direct shares.
directs as (
    select
        study, stratum, area, period,
        max(derived_size) as derived_size,
        max(total) as people,
        map_from_entries(list((category, if(is_suppressed, null, share))) filter (category is not null)) as shares
    from survey_and_totals
    where study in {{ intercensal.studies_with_evidence('composition') }}
    group by study, stratum, area, period
    having max(derived_size) > 0 and not bool_or(is_unbounded)
),

-- With further filters the planner would underestimate these rows, and hold them all in memory.
cells as (
    select
        study, method, area, coalesce(stratum, '') as stratum, category, share, share_rmse,
        if(study in {{ intercensal.series_of_tables() }}, period, null) as period
    from {{ ref('intercensal', 'int_composition__fit') }}
    -- A record with a level is a total.
    where record = 'cell' and level is null
)

select
    cells.study, cells.method, cells.area, cells.stratum, cells.category, cells.period,
    directs.people, cells.share as estimate, cells.share_rmse ** 2 as mse,
    if(map_contains(directs.shares, cells.category), directs.shares[cells.category], 0) as direct,
    directs.derived_size / coalesce(effects.by_category[cells.category], effects.overall) as size
from cells
inner join directs
    on
        cells.study = directs.study and cells.stratum = directs.stratum and cells.area = directs.area
        and cells.period is not distinct from directs.period
inner join {{ intercensal.given_design_effects() }} as effects on cells.study = effects.study
where cells.share is not null and direct is not null
