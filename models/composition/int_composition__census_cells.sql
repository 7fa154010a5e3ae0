-- The census that the hierarchical model starts from, and any closing census, in each stratum that has people.
-- One row per census, stratum, area and category. The census is the proxy at position 0. If it has no strata, its stratum is ''
-- and it is repeated in each. Rows that are is_pooled are sums over strata, and are left out.
-- is_empty says that the area has nobody in the stratum, and filled_count is the count with a stand-in for a zero.
{{ config(materialized='view') }}

with strata as (
    select study, stratum from {{ ref('intercensal', 'int_composition__margins') }}
    where area is not null
    group by study, stratum
    -- If no stratum has people, all stay.
    qualify max(total) > 0 or max(max(total)) over (partition by study) = 0
),

cells as (
    select
        proxies.study, proxies.is_closing, strata.stratum, proxies.area, proxies.category, proxies.count, proxies.is_empty,
        proxies.is_suppressed or proxies.is_empty as is_unknown,
        proxies.filled_count / {{ intercensal.exact_sum('proxies.filled_count', 'over in_area') }} as share,
        {{ intercensal.exact_sum('proxies.count', 'over in_category') }}
        / nullif({{ intercensal.exact_sum('proxies.count', 'over in_census') }}, 0) as overall_share
    from {{ ref('intercensal', 'int_composition__interactions') }} as proxies
    inner join strata on proxies.study = strata.study and proxies.stratum in (strata.stratum, '')
    where (proxies.position = 0 or proxies.is_closing) and not proxies.is_pooled
    window
        in_census as (partition by proxies.study, proxies.is_closing),
        in_area as (partition by proxies.study, proxies.is_closing, strata.stratum, proxies.area),
        in_category as (partition by proxies.study, proxies.is_closing, strata.stratum, proxies.category)
),

-- A structural zero names each axis by its role, or by the user's column.
rules as (
    select study, settings -> 'columns' as columns, unnest((settings -> 'structural_zeros')::map (varchar, varchar[])[]) as rule
    from {{ ref('intercensal', 'stg_accepted_studies') }}
    where kind = 'composition'
),

-- The cells that match a structural zero on every axis that it names.
ruled_out as (
    select distinct cells.study, cells.stratum, cells.area, cells.category
    from cells
    inner join rules on cells.study = rules.study
    where
        true
        {%- for axis in ['stratum', 'area', 'category'] %}
            and coalesce(list_contains(rules.rule['{{ axis }}'], cells.{{ axis }}), true)
            and coalesce(list_contains(rules.rule[rules.columns ->> '{{ axis }}'], cells.{{ axis }}), true)
        {%- endfor %}
),

-- An area that is empty at the closing census keeps its shares from the first census.
emptied as (
    select study, stratum, area, category, opening.share, opening.is_unknown
    from cells as opening
    semi join (select * from cells where is_closing and is_empty) using (study, stratum, area, category)
    where not opening.is_closing
)

select
    study, cells.is_closing, stratum, area, category,
    -- An empty area takes the overall shares, with next to no weight.
    if(cells.is_empty, 1e-6 * coalesce(cells.overall_share, 0), cells.count) as count,
    coalesce(emptied.share, cells.share) as share,
    coalesce(emptied.is_unknown, cells.is_unknown) as is_unknown,
    ruled_out.study is null as is_possible
from cells
left join emptied using (study, stratum, area, category)
left join ruled_out using (study, stratum, area, category)
