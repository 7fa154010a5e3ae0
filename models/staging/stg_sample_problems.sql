-- The problems of samples whose effective size is in doubt, or cannot be found.
-- One row per problem. `sizes` has a row for each sample and domain, which is an area within a stratum and period. There,
-- sample_size is the respondents, derived_size the effective size, and is_published says that standard errors or margins were
-- given. errors_fit is false if they are implausible beside the counts. cluster_freedom is the degrees of freedom behind the
-- intraclass correlation.
-- In stg_sample_cells, error_variance is the square of a published error, and `whole` the domain's weighted total.
{{ config(materialized='view') }}

with sizes as (
    select * from {{ ref('intercensal', 'stg_sample_sizes') }}
),

-- Samples whose errors must be in another unit than their estimates. A share's standard error is at most a half. Tiny areas
-- are published with more than that, but never most of a table.
in_larger_unit as (
    select study, input, median(sqrt(error_variance) / whole) as share_error
    from {{ ref('intercensal', 'stg_sample_cells') }}
    where error_variance > 0 and whole > 0
    group by study, input
    having share_error > 1
),

-- The survey's effective size in each period.
waves as (
    select study, input, {{ intercensal.exact_sum('derived_size') }} as people from sizes
    where input = 'survey'
    group by study, input, period
),

weights_without_respondents as (
    select study, input, area, min(line) as line from {{ ref('intercensal', 'stg_sample_cells') }}
    where respondents = 0 and is_weighed and error_variance is null and not coalesce(suppressed > 0, false) and setting = 'survey'
    group by all
)

select
    study, input, null::bigint as line, 'warning' as severity, 'unequal_weights' as code,
    -- 1 + spread is Kish's design effect from unequal weights.
    printf('has unequal weights, and counts as a sample %.1f times smaller. ', 1 + spread)
    || 'A table shows that only roughly: its records or its standard errors would give it exactly.' as message
from {{ ref('intercensal', 'stg_weight_spreads') }}

union all

select
    study, input, null, 'warning', 'thin_sample',
    printf('counts as only %.0f respondents a period, too few to show how far areas have changed. ', max(people))
    || 'The intervals rest mostly on priors: they are too narrow after great change, and too wide after little.'
from waves
group by study, input
having max(people) > 0 and max(people) < 1000 and (study, input) not in (select (study, input) from in_larger_unit)

union all

select
    study, input, null, 'warning', 'few_clusters',
    'has few areas with more than one cluster, so it hardly shows how alike a cluster answers. '
    || printf('The intraclass correlation is taken as %.2f. ', max(intraclass_correlation))
    || 'Set design_effect if you know it.'
from sizes
where study in (select study from {{ ref('intercensal', 'stg_studies') }} where settings ->> 'design_effect' is null)
group by study, input
having max(cluster_freedom) < 5

union all

select
    study, input, null, 'error', 'invalid_variance',
    'has no standard error or margin above zero, so nothing shows how precise it is. '
    || 'If it counts everyone, give its figures as count, with  allow: full_count'
from sizes
where derived_size is null and is_published
group by study, input

union all

select
    study, input, null, 'error', 'invalid_variance',
    printf('has errors so large that a typical share has a standard error of %.3g, where 0.5 is the most. ', share_error)
    || 'Give the estimates and their errors in the same unit: one of them may be in thousands.'
from in_larger_unit

union all

select
    study, input, null, 'warning', 'unused_setting',
    if(
        bool_and(errors_fit),
        'has standard errors or margins, but design_effect and its counts set its effective size instead.',
        'has standard errors or margins that are empty, or far too small for its respondents, so its counts set its '
        || 'effective size. Give each error in the unit of its weighted total.'
    )
from sizes
inner join {{ ref('intercensal', 'stg_studies') }} using (study)
where is_published and (not errors_fit or (sample_size is not null and (settings ->> 'design_effect') is not null))
group by study, input

union all

select
    study, input, min(line), 'error', 'invalid_weights',
    'has a weighted total with no respondents, in the area ' || {{ intercensal.listed("coalesce(area, 'all')") }}
    || '. Correct the counts.'
from weights_without_respondents
group by study, input
