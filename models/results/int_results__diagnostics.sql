-- The fits' own statistics, the checks, and the scores against truth.
with statistics as (
    select study, method, area, stratum, category, period, name as statistic, term, value
    from {{ ref('intercensal', 'int_results__fitted') }}
    where record = 'diagnostic'

    union all by name
    select * from {{ ref('intercensal', 'int_results__scores') }}
    union all by name
    select * from {{ ref('intercensal', 'int_results__samples') }}
    union all by name
    select * from {{ ref('intercensal', 'int_results__checks') }}
    {{ intercensal.from_kinds('diagnostics') }}
)

select * from statistics
where isfinite(value)
