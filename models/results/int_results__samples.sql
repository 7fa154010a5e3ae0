-- One row per statistic of what a sample says by itself: each cell's direct share with its error, and the effective size and
-- design effect of each domain and of the whole sample. A domain is an area, within a stratum and period.
-- In stg_samples, `whole` is the domain's weighted total. `suppressed` counts a cell's unknown figures, and `unbounded` those
-- of them whose area's total is unknown too.
{{ config(materialized='view') }}

-- Only a crosstab's samples have if_surplus = 'pool'. Their `term` is their level, and all their rows count. Any other sample
-- counts only in the study's areas.
with cells as (
    select
        samples.* replace (
            nullif(samples.stratum, '') as stratum,
            coalesce(samples.category, {{ intercensal.category_of('samples.labels') }}) as category
        ),
        if(inputs.if_surplus = 'pool', if(samples.area is null, 'all', coalesce(inputs.level, 'area')), null) as term
    from {{ ref('intercensal', 'stg_samples') }} as samples
    inner join {{ ref('intercensal', 'stg_inputs') }} as inputs
        on samples.study = inputs.study and samples.input = inputs.input
    where
        samples.whole > 0
        and (
            inputs.if_surplus = 'pool'
            or (samples.study, samples.area) in (select (study, area) from {{ ref('intercensal', 'stg_areas') }})
        )
),

shares as (
    select study, area, stratum, category, period, term, share as direct_share, share_error as direct_share_std_error
    from cells
    where has_shares
    -- Where an area's total is unknown, so are all its shares.
    qualify coalesce(suppressed + max(unbounded) over (partition by study, input, area, stratum, period), 0) = 0
),

domains as (
    select
        study, area, stratum, period, term,
        any_value(sample_size) as respondents,
        -- A proportion has one row, which has the domain's size. Otherwise the categories' effective counts add up to it.
        {{ intercensal.exact_sum("if(share_of = 'total', effective_size, if(unbounded > 0, 0, effective_count))") }}
            as effective_size
    from cells
    group by study, input, area, stratum, period, term
),

-- Each domain, and then the whole sample. Its design effect is taken over the domains whose respondents are known.
sizes as (
    select * exclude (respondents), respondents / effective_size as design_effect from domains
    where area is not null

    union all by name

    select
        study, term,
        if(count(respondents) = count(*), {{ intercensal.exact_sum('respondents') }}, null) as all_respondents,
        {{ intercensal.exact_sum('domains.effective_size') }} as effective_size,
        {{ intercensal.exact_sum('respondents') }}
        / {{ intercensal.exact_sum('if(respondents is null, 0, domains.effective_size)') }} as design_effect
    from domains
    group by study, term
)

select * from (unpivot shares on direct_share, direct_share_std_error into name statistic value value)
union all by name
select * from (unpivot sizes on all_respondents as respondents, effective_size, design_effect into name statistic value value)
