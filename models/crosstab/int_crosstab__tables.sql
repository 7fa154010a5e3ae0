-- Margins, initial values and samples, each keyed by a level. One with no area column is for the level 'all'.
-- A sample is in effective counts: its group's sample size times its weighted shares, over the design effect.
with cells as (
    select
        given.study, given.input, given.role, given.area, given.count, given.weighted,
        string_split(given.category, ' | ') as labels,
        if(list_contains(inputs.found, 'area'), coalesce(inputs.level, 'area'), 'all') as level,
        if(given.role = 'samples', (studies.settings ->> 'design_effect')::double, 1) as design_effect
    from {{ ref('intercensal', 'stg_rows') }} as given
    inner join {{ ref('intercensal', 'stg_inputs') }} as inputs on given.study = inputs.study and given.input = inputs.input
    inner join {{ ref('intercensal', 'stg_accepted_studies') }} as studies on given.study = studies.study
    where studies.kind = 'crosstab' and given.role in ('margins', 'initial', 'samples')
),

weights as (
    select
        study, input, area, grouping(area) = 1 as is_whole,
        {{ intercensal.exact_sum('count') }} / nullif({{ intercensal.exact_sum('weighted') }}, 0) as scale
    from cells
    where weighted is not null
    group by study, input, rollup(area)
)

select
    cells.study, cells.input, cells.role, cells.level, cells.area, cells.labels,
    coalesce(cells.weighted * weights.scale, cells.count) / cells.design_effect as count,
    -- In the national table, groups count by their weights and not by their samples.
    coalesce(cells.weighted * whole.scale, cells.count) / cells.design_effect as national_count
from cells
left join weights
    on
        cells.study = weights.study and cells.input = weights.input
        and cells.area is not distinct from weights.area and not weights.is_whole
left join weights as whole on cells.study = whole.study and cells.input = whole.input and whole.is_whole
