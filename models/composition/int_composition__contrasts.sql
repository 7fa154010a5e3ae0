-- How far the census's interaction in each cell is from that of a further proxy, or of the other areas in the same group.
-- One row per census cell and source of comparison. `position` is the further proxy's place among the inputs, or 0 for a group.
-- An interaction is a log count less its area's and its category's effects. In the census's floored_interaction, a zero takes
-- its category's lowest value. A cell is_seen if its count is known, possible and above zero. The stratum '' stands for all.
{{ config(materialized='view') }}

with cells as (
    select * from {{ ref('intercensal', 'int_composition__structure') }}
),

-- The further proxies. In a series, each is taken at its period nearest the last, or the earlier of two that are as near.
proxies as (
    select proxies.*, coalesce(inputs.level, 'area') as level
    from {{ ref('intercensal', 'int_composition__interactions') }} as proxies
    inner join {{ ref('intercensal', 'stg_inputs') }} as inputs using (study, input)
    left join {{ ref('intercensal', 'int_composition__periods') }} as periods using (study)
    where proxies.position > 0 and not (proxies.is_closing or proxies.is_pooled)
    qualify rank() over (partition by study, input order by abs(proxies.period - periods.last_period + 0.25)) = 1
)

-- A further proxy is compared with the census over the areas that it lumps together.
select
    cells.study, cells.is_closing, cells.stratum, cells.category, cells.area, proxies.level, proxies.position,
    if(
        cells.is_seen, proxies.interaction - {{ intercensal.exact_mean('cells.floored_interaction', 'over lumped') }}, 0
    ) as contrast
from cells
inner join proxies
    on
        cells.study = proxies.study and cells.area = proxies.area and cells.category = proxies.category
        and proxies.stratum in (cells.stratum, '')
inner join {{ ref('intercensal', 'stg_areas') }} as areas
    on cells.study = areas.study and cells.area = areas.area and proxies.level = areas.level
window lumped as (partition by cells.study, cells.is_closing, cells.stratum, cells.category, proxies.position, areas.label)

union all by name

select *, 0 as position
from ({{ intercensal.group_contrasts('cells', 'floored_interaction', 'study, is_closing, stratum, category') }})
