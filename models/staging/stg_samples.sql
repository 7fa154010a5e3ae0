-- One row per cell of each sample, as an effective count: its domain's effective size times its direct share.
-- A domain is an area within a stratum and period. derived_size is its effective size before the setting design_effect, and
-- `whole` its weighted total.
{{ config(materialized='view') }}

with cells as (
    select
        cells.*, sizes.sample_size, sizes.derived_size, sizes.errors_fit,
        coalesce(effects.by_category[cells.category], effects.overall) as given_design_effect
    from {{ ref('intercensal', 'stg_sample_cells') }} as cells
    inner join {{ ref('intercensal', 'stg_sample_sizes') }} as sizes
        on
            cells.study = sizes.study and cells.input = sizes.input and cells.stratum = sizes.stratum
            and cells.area is not distinct from sizes.area and cells.period is not distinct from sizes.period
    inner join {{ intercensal.given_design_effects() }} as effects on cells.study = effects.study
)

select
    *,
    derived_size / given_design_effect as effective_size,
    derived_size * share / given_design_effect as effective_count,
    -- The first variance that is known: the design's, that of a plausible published error, the user's, or the binomial.
    sqrt(coalesce(
        design_variance, if(errors_fit, error_variance / nullif(whole, 0) ** 2, null), variance,
        share * (1 - share) / nullif(effective_size, 0)
    )) as share_error
from cells
