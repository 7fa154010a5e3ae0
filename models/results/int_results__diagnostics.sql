-- One row per finite statistic: the fits' own, the scores against truth, the samples', the checks, and each kind's further
-- ones.
-- A key is null where the statistic does not depend on it. `term` is anything else that it belongs to, such as a level.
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
