-- One row per cell of each sample, with its direct share of its domain. A trend's one cell is those who answer yes.
{{ config(materialized='view') }}

with given as (
    select
        cells.* replace (
            coalesce(cells.weighted, cells.count) as weighted,
            if(inputs.is_mean, cells.design_variance / nullif(max(cells.variance) over one_input, 0), cells.design_variance)
                as design_variance
        ),
        inputs.is_proportion,
        -- A mean's variances are taken as parts of the largest, so that no size depends on its unit.
        if(inputs.is_mean, coalesce(cells.variance / nullif(max(cells.variance) over one_input, 0), 0), null) as own_spread
    from {{ ref('intercensal', 'stg_rows') }} as cells
    inner join {{ ref('intercensal', 'stg_inputs') }} as inputs on cells.study = inputs.study and cells.input = inputs.input
    where inputs.is_sample
    window one_input as (partition by cells.study, cells.input)
)

select
    *,
    if(is_proportion, total, count) as respondents,
    if(is_proportion, coalesce(weighted_total, total), {{ intercensal.exact_sum('weighted', 'over in_domain') }}) as whole,
    -- Respondents whose weight is zero tell nothing.
    if(is_proportion, whole, weighted) > 0 as is_weighed,
    coalesce(weighted / nullif(whole, 0), 0) as share
from given
window in_domain as (partition by study, input, area, stratum, period)
