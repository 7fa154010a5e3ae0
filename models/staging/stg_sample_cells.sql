-- One row per cell of each sample, with its direct share of its domain: the area, within a stratum and period.
-- A sample of proportions has one cell in each domain, which is those who answer yes.
-- `share_of` is 'total' for proportions, 'categories' for counts, and null for means, which alone lack has_shares.
-- `weighted` sums the weights of those in `count`, and weighted_total of those in `total`. `whole` is the domain's weight.
{{ config(materialized='view') }}

with cells as (
    select
        given.*, inputs.share_of, inputs.has_shares,
        nullif(max(given.variance) over (partition by given.study, given.input), 0) as largest_variance
    from {{ ref('intercensal', 'stg_rows') }} as given
    inner join {{ ref('intercensal', 'stg_inputs') }} as inputs on given.study = inputs.study and given.input = inputs.input
    where inputs.is_sample
),

-- Figures that are no shares have a unit. Their variances are divided by the largest, so that no size depends on that unit.
unit_free as (
    select
        study, input, setting, line, area, stratum, category, labels, period, share_of, has_shares,
        count, coalesce(weighted, count) as weighted, total, weighted_total, variance, error_variance,
        if(not has_shares, design_variance / largest_variance, design_variance) as design_variance,
        if(not has_shares, coalesce(variance / largest_variance, 0), null) as within_variance,
        variance_kept, weight_concentration, cluster_concentration, cluster_concentration_kept,
        fold_weights, suppressed, unbounded
    from cells
)

select
    *,
    if(share_of = 'total', total, count) as respondents,
    if(share_of = 'total', coalesce(weighted_total, total), {{ intercensal.exact_sum('weighted', 'over in_domain') }})
        as whole,
    -- Respondents whose weight is zero tell nothing.
    if(share_of = 'total', whole, weighted) > 0 as is_weighed,
    coalesce(weighted / nullif(whole, 0), 0) as share
from unit_free
window in_domain as (partition by study, input, area, stratum, period)
