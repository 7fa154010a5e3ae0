-- One row per table of counts and weighted totals whose weights are clearly unequal, with Kish's factor, less 1.
-- A table hides the weights. But once each answer's usual weight is taken out, the scatter of the mean weights of an area's
-- answers estimates the scatter of the weights of its people.
-- Kish's factor, less 1, is the squared coefficient of variation of the weights. It is the column `spread`.
{{ config(materialized='view') }}

-- The inputs that have weights, but neither records nor a design, which give weight_concentration, nor published errors.
with weighted as (
    select * from {{ ref('intercensal', 'stg_rows') }}
    where
        weighted is not null and weight_concentration is null and error_variance is null
        and study in (select study from {{ ref('intercensal', 'stg_studies') }} where settings ->> 'design_effect' is null)
),

-- Each answer's respondents and their weight. A proportion's row holds two answers, yes and no.
answers as (
    select
        study, input, area, stratum, period, coalesce(labels, [coalesce(category, 'yes')]) as answer,
        count as people, weighted as weight
    from weighted
    union all
    select study, input, area, stratum, period, ['no'], total - count, weighted_total - weighted
    from weighted
),

-- `part` is the answer's share of its area's respondents, and relative_weight their mean weight over the area's.
relatives as (
    select
        *,
        {{ intercensal.exact_sum('people', 'over in_domain') }} as area_people,
        people / area_people as part,
        weight / {{ intercensal.exact_sum('weight', 'over in_domain') }} / part as relative_weight
    from answers
    where people > 0 and weight > 0
    window in_domain as (partition by study, input, area, stratum, period)
),

-- Each relative weight, less the usual one of that answer over all areas.
departures as (
    select
        *,
        relative_weight - {{ intercensal.exact_sum('part * relative_weight', 'over same_answer') }}
        / {{ intercensal.exact_sum('part', 'over same_answer') }} as departure
    from relatives
    window same_answer as (partition by study, input, answer)
)

-- In a large sample the scatter is mostly real difference between the answers, so small samples count for more.
select
    study, input,
    {{ intercensal.exact_sum('part * departure ** 2') }} / {{ intercensal.exact_sum('(1 - part) / area_people') }} as spread
from departures
group by study, input
-- The sum is the degrees of freedom: each area's answers, less one.
having sum(1 - part) >= 20 and spread > 0.25
