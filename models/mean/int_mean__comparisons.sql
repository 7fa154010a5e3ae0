-- Each method's means beside the survey's. On logs the survey's variance is taken at the estimate.
-- One row per method, sampled area and period. `precision` is 1 over the smoothed variance of the direct mean or, on logs, over
-- its squared coefficient of variation. `people` is the area's weight.
{{ config(materialized='view') }}

select
    cells.study, cells.method, cells.area, cells.period,
    coalesce(areas.population, 1) as people,
    cells.estimate,
    cells.estimate_rmse ** 2 as mse,
    survey.direct,
    if(survey.on_logs, cells.estimate ** 2, 1) / survey.precision as variance
from {{ intercensal.cells_to_check('mean') }} as cells
inner join {{ ref('intercensal', 'int_mean__survey') }} as survey
    on cells.study = survey.study and cells.area = survey.area and cells.period is not distinct from survey.period
inner join {{ ref('intercensal', 'int_mean__cells') }} as areas
    on cells.study = areas.study and cells.area = areas.area and cells.period is not distinct from areas.period
