-- Margins, initial values and samples, each keyed by a level. An input with no area column has the level 'all'.
-- A sample is in effective counts.
-- One row per cell of each input. `labels` has a label for each dimension, and '' for one that is summed over. national_count
-- is what the cell adds to the table of all areas.
with given as (
    select study, input, setting, area, labels, count, error_variance, fold_weights, count as national_count
    from {{ intercensal.of_kind('stg_rows', 'crosstab') }}
    where setting in ('margins', 'initial')

    union all

    -- In the national table, groups count by their weights and not by their samples.
    select
        study, input, setting, area, labels, effective_count, null, fold_weights,
        coalesce(
            weighted * {{ intercensal.exact_sum('effective_count', 'over whole_sample') }}
            / nullif({{ intercensal.exact_sum('weighted', 'over whole_sample') }}, 0),
            0
        )
    from {{ intercensal.of_kind('stg_samples', 'crosstab') }}
    window whole_sample as (partition by study, input)
)

select
    given.*,
    if(list_contains(inputs.roles, 'area'), coalesce(inputs.level, 'area'), 'all') as level
from given
inner join {{ ref('intercensal', 'stg_inputs') }} as inputs on given.study = inputs.study and given.input = inputs.input
