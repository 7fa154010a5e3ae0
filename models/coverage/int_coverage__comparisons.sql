-- The share of people that the census missed: by the published method before its corrections, and among those surveyed.
-- One row per sampled cell. `surveyed` is the people whom the survey found, and `matched` those of them whom the census found
-- too.
-- step_census is the cell's census count, and step_corrections what the corrections add to its estimate. `size` is the
-- effective sample size.
{{ config(materialized='view') }}

with clusters as (
    select
        study, stratum, area, category, surveyed, surveyed - matched as missed,
        sum(surveyed) over in_cell as all_surveyed,
        sum(surveyed - matched) over in_cell / all_surveyed as direct
    from {{ ref('intercensal', 'int_coverage__clusters') }}
    where surveyed > 0
    window in_cell as (partition by study, stratum, area, category)
),

-- The design effect: the variance between the clusters of a cell, over the binomial variance.
designs as (
    select
        study,
        greatest(1, sum((missed - surveyed * direct) ** 2) / nullif(sum(
            surveyed * direct * (1 - direct) * (all_surveyed - surveyed) / greatest(all_surveyed - 1, 1)
        ), 0)) as design_effect
    from clusters
    group by study
),

survey as (
    select study, stratum, area, category, max(direct) as direct, max(all_surveyed) as surveyed from clusters group by all
)

select
    study, cells.method, area, stratum, category,
    cells.estimate - cells.step_corrections as people,
    greatest(1 - cells.step_census / people, 0) as estimate,
    -- The count's error, carried over to the share by the delta method.
    (cells.estimate_rmse * cells.step_census / people ** 2) ** 2 as mse,
    survey.direct,
    survey.surveyed / designs.design_effect as size
from {{ intercensal.cells_to_check('coverage') }} as cells
inner join survey using (study, stratum, area, category)
inner join designs using (study)
where cells.is_published and cells.step_census > 0 and people > 0
