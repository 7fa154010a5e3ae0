-- Every proxy on the study's full grid of strata, areas and categories, with its zeros filled.
-- The first proxy comes once more, summed over strata, for the pooled fit. A closing census is here too.
-- One row per proxy, period, stratum, area and category. The first proxy, at position 0, is the census. `suppressed` counts the
-- unknown figures in a cell, and the setting zero_fill stands in for a zero.
{{ config(materialized='view') }}

with given as (
    select * from {{ intercensal.of_kind('stg_rows', 'composition') }}
    where setting in ('proxies', 'closing_census')
),

dates as (
    select distinct study, input, period from given
),

-- One row per proxy and period. Its `level` is 'area', or the larger areas that it is given for.
proxies as (
    select
        study, input, inputs.position, dates.period, coalesce(inputs.level, 'area') as level,
        inputs.setting = 'closing_census' as is_closing, list_contains(inputs.roles, 'stratum') as has_strata
    from {{ ref('intercensal', 'stg_inputs') }} as inputs
    inner join dates using (study, input)
),

-- The study's own strata, areas and categories.
labels as (
    select * from {{ intercensal.of_kind('stg_labels', 'composition') }}
    where defines_axis
),

-- A proxy without strata has the one stratum '', which stands for all of them.
tables as (
    select proxies.*, false as is_pooled, coalesce(labels.label, '') as stratum
    from proxies
    left join labels on proxies.study = labels.study and labels.axis = 'stratum' and proxies.has_strata
    union all
    select *, true, '' from proxies
    where (position = 0 or is_closing) and has_strata
),

-- The given counts, and their sums over strata.
counts as (
    select study, input, period, false as is_pooled, stratum, area, category, count, suppressed from given
    union all
    select study, input, period, true, '', area, category, {{ intercensal.exact_sum('count') }}, max(suppressed)
    from given
    where stratum <> ''
    group by study, input, period, area, category
),

-- Every cell of the grid. An area takes its group's count from a proxy with a level, and an absent cell is 0.
cells as (
    select
        tables.study, tables.input, tables.position, tables.is_pooled, tables.stratum, areas.area,
        tables.period, tables.is_closing,
        labels.label as category,
        coalesce(counts.count, 0) as count,
        coalesce(counts.suppressed > 0, false) as is_suppressed
    from tables
    inner join {{ ref('intercensal', 'stg_areas') }} as areas on tables.study = areas.study and tables.level = areas.level
    inner join labels on tables.study = labels.study and labels.axis = 'category'
    left join counts
        on
            tables.study = counts.study and tables.input = counts.input and tables.is_pooled = counts.is_pooled
            and tables.stratum = counts.stratum and areas.label = counts.area and labels.label = counts.category
            and tables.period is not distinct from counts.period
),

with_totals as (
    select
        *,
        max(count) over (partition by study, input, period, is_pooled, stratum, area) = 0 as is_empty,
        {{ intercensal.exact_sum('count', 'over (partition by study, input, period, is_pooled, stratum, category)') }}
            as category_total
    from cells
),

studies as (
    select study, (settings ->> 'zero_fill')::double as zero_fill from {{ ref('intercensal', 'stg_accepted_studies') }}
)

select
    with_totals.* exclude (category_total),
    studies.zero_fill,
    -- Filling an empty area's zeros alike would give it equal shares. It takes the proxy's overall shares instead.
    case
        when with_totals.count > 0 then with_totals.count
        when with_totals.is_empty then greatest(with_totals.category_total, studies.zero_fill)
        else studies.zero_fill
    end as filled_count
from with_totals
inner join studies on with_totals.study = studies.study
