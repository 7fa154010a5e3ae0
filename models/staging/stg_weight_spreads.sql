-- Kish's factor less 1 for each weighted sample. The scatter of mean weights between the answers of an area
-- estimates that between its people, once each answer's usual weight is taken out.
{{ config(materialized='view') }}

with weighted as (
    select * from {{ ref('intercensal', 'stg_rows') }}
    where role in ('survey', 'samples') and weighted is not null
),

answers as (
    select study, input, area, stratum, period, coalesce(category, 'yes') as answer, count as people, weighted as weight
    from weighted
    union all
    select study, input, area, stratum, period, 'no', total - count, weighted_total - weighted
    from weighted
),

relatives as (
    select *, people / sum(people) over own as part, weight / sum(weight) over own / part as relative_weight
    from answers
    where people > 0 and weight > 0
    window own as (partition by study, input, area, stratum, period)
),

departures as (
    select *, relative_weight - sum(people * relative_weight) over alike / sum(people) over alike as departure
    from relatives
    window alike as (partition by study, input, answer)
)

select study, input, sum(people * departure ** 2) / sum(1 - part) as spread
from departures
group by study, input
having sum(1 - part) >= 20
