-- Each method's shares beside the survey's, in the sampled areas and periods.
-- One row per method, area and period. `direct` is the survey's share, `size` its effective size, and `people` the area's
-- weight.
{{ config(materialized='view') }}

select
    cells.study, cells.method, cells.area, cells.period,
    survey.population as people,
    cells.share as estimate,
    cells.share_rmse ** 2 as mse,
    survey.effective_count / survey.effective_size as direct,
    survey.effective_size as size
from {{ intercensal.cells_to_check('trend') }} as cells
inner join {{ ref('intercensal', 'int_trend__cells') }} as survey
    on cells.study = survey.study and cells.area = survey.area and cells.period = survey.period
where survey.effective_size > 0 and cells.share is not null
