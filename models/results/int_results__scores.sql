-- How far each method's counts are from the truth: overall, and by category as in the GSPREE paper's Tables 8 and 9.
-- One row per method, period and statistic, with a null category for the overall ones. int_results__compared has a row for each
-- method and cell, with its estimated count, the limits of that, and the true count.
{{ config(materialized='view') }}

with compared as not materialized (
    select
        *,
        -- As keys, the labels of every method's areas would take three times the memory.
        hash(study, method, period, stratum, area) as domain,
        estimate - truth as difference,
        100 * difference / nullif(truth, 0) as relative_difference,
        truth between estimate_lower - 1e-6 and estimate_upper + 1e-6 as is_covered
    from {{ ref('intercensal', 'int_results__compared') }}
),

-- Each method's total for an area, within a stratum and period, which is what its shares are of.
areas as (
    select domain, sum(estimate) as estimate, sum(truth) as truth
    from compared
    group by all
),

overall as (
    select
        compared.study,
        compared.method,
        compared.period,
        -- The fraction of people who are in the wrong cell. Each is missing from one cell and extra in another, hence the half.
        sum(abs(compared.difference)) / 2 / nullif(sum(compared.truth), 0) as misallocated,
        sqrt(avg(compared.difference ** 2)) as rmse,
        sqrt(avg((compared.estimate / nullif(areas.estimate, 0) - compared.truth / nullif(areas.truth, 0)) ** 2))
            as share_rmse,
        avg(compared.is_covered::integer) as interval_coverage
    from compared
    inner join areas on compared.domain = areas.domain
    group by all
),

by_category as (
    select
        study,
        method,
        period,
        category,
        {% for measure in ['difference', 'relative_difference'] %}
            min({{ measure }}) as minimum_{{ measure }},
            quantile_cont({{ measure }}, [0.25, 0.5, 0.75])[1] as lower_quartile_{{ measure }},
            quantile_cont({{ measure }}, [0.25, 0.5, 0.75])[2] as median_{{ measure }},
            avg({{ measure }}) as mean_{{ measure }},
            quantile_cont({{ measure }}, [0.25, 0.5, 0.75])[3] as upper_quartile_{{ measure }},
            max({{ measure }}) as maximum_{{ measure }},
        {% endfor %}
        avg(is_covered::integer) as interval_coverage
    from compared
    group by all
)

select * from (unpivot overall on columns(* exclude (study, method, period)) into name statistic value value)
union all by name
select * from (unpivot by_category on columns(* exclude (study, method, period, category)) into name statistic value value)
