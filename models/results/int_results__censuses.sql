-- One row per cell of the census that a changed study starts from, for the report. A count that is unknown is null.
-- An earlier mean stands in the place of the count.
-- `suppressed` counts the unknown figures in a cell. `total` is that of the area and stratum, and is null if any count there is
-- unknown. An input without strata has the stratum ''.
{{ config(materialized='view') }}

select
    given.study,
    given.area,
    nullif(given.stratum, '') as stratum,
    given.category,
    if(coalesce(given.suppressed, 0) = 0, coalesce(given.count, given.mean), null) as count,
    if(
        coalesce(max(given.suppressed) over in_area, 0) = 0,
        coalesce(given.total, {{ intercensal.exact_sum('given.count', 'over in_area') }}), null
    ) as total
from {{ ref('intercensal', 'stg_rows') }} as given
inner join {{ ref('intercensal', 'stg_inputs') }} as inputs on given.study = inputs.study and given.input = inputs.input
semi join {{ ref('intercensal', 'int_results__choices') }} as choices
    on given.study = choices.study and choices.method is not null
where
    -- A composition's census is its first proxy. One that is given only for larger areas is left out.
    (inputs.setting = 'census' or (inputs.setting = 'proxies' and inputs.position = 0))
    and coalesce(inputs.level, 'area') = 'area'
    -- A series has its census among its estimates.
    and given.study not in {{ intercensal.series_of_tables() }}
window in_area as (partition by given.study, given.area, given.stratum)
