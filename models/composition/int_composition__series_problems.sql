-- The problems that only a composition over time can have.
-- One row per problem. first_period is the census's, which is the input at position 0, and closing_period that of a later
-- census.
{{ config(materialized='view') }}

with periods as (
    select * from {{ ref('intercensal', 'int_composition__periods') }}
),

inputs as (
    select * from {{ ref('intercensal', 'stg_inputs') }}
    semi join periods using (study)
),

given as (
    select * from {{ ref('intercensal', 'stg_rows') }}
    semi join periods using (study)
),

-- Each area's total by stratum and period. It is_filled if no input gave it. stated_total is the figure in area_totals, which a
-- census of that period overrules.
area_totals as (
    select * from {{ ref('intercensal', 'int_composition__margins') }}
    where area is not null and period is not null
),

-- The people in each category of each input that has periods.
waves as (
    select study, 'survey' as input, period, category, sum(effective_count) as people
    from {{ ref('intercensal', 'int_composition__survey') }}
    where period is not null
    group by all

    union all

    select study, input, period, category, sum(count) from given
    where setting in ('category_totals', 'proxies') and period is not null
    group by all
),

sizes as (
    select study, input, period, sum(people) as size from waves group by all
),

-- Each category's share of an input, over all its periods.
usual as (
    select study, input, category, sum(people) / sum(sum(people)) over (partition by study, input) as share
    from waves
    group by study, input, category
),

-- The categories that a period lacks. A rare one may be absent by chance, so it counts only where 7 people are expected.
lacking as (
    select study, input, sizes.period, usual.category
    from sizes
    inner join usual using (study, input)
    anti join waves using (study, input, period, category)
    where sizes.size * usual.share >= 7
),

stratified as (
    select study from inputs where setting = 'area_totals' and list_contains(roles, 'stratum')
),

category_totals as (
    select distinct study, period, coalesce(area, '') as area, stratum from given
    where setting = 'category_totals' and period is not null
),

dates as (
    select distinct study, period from category_totals
),

-- The larger areas and strata that have category totals in some period. Each must have them in all the `dates`.
parts as (
    select distinct study, area, stratum from category_totals
),

censuses as (
    select study, input as first_proxy from inputs
    where position = 0
),

filled_periods as (
    select distinct study, period from area_totals
    where is_filled
),

-- The largest relative gap between area_totals and a census of the same period.
census_gaps as (
    select study, period, max(abs(stated_total - total) / greatest(total, stated_total, 1)) as gap from area_totals
    group by study, period
),

-- A closing census that is not after the first is a problem of its own, which hides those of the span.
spans as (
    select * from periods
    where coalesce(closing_period > first_period, true)
)

select
    study, null as input, 'error' as severity, 'invalid_setting' as code,
    printf('census_period is %d, and nothing is of a later period. ', first_period)
    || 'Name the column of periods with  columns: {period: ...}  or list them in  periods:' as message,
    null::bigint as line
from spans
where not coalesce(last_period > first_period, false)

union all

{{ intercensal.too_many_periods('spans') }}

union all

{{ intercensal.period_problems('periods') }}

union all

select
    given.study, given.input, 'error', if(count(distinct given.period) > 1, 'several_periods', 'invalid_period'),
    printf('has the period %d, but census_period is %d. ', max(given.period) filter (given.period <> first_period), first_period)
    || 'The first proxy is the census: keep its rows alone with  filter:',
    null
from given
inner join inputs on given.study = inputs.study and given.input = inputs.input and inputs.position = 0
inner join periods on given.study = periods.study
group by given.study, given.input, periods.first_period
having bool_or(given.period <> periods.first_period)

union all

select
    study, input, 'error', 'missing_column',
    'has no stratum column, but other inputs have one. A series starts at the census, so that needs every stratum.', null
from inputs
where
    position = 0 and not list_contains(roles, 'stratum')
    and study in (select study from stratified)

union all

select
    study, input, 'error', 'label_mismatch',
    'lacks the category ' || {{ intercensal.listed("category || ' in ' || period") }} || ', which its other periods have. '
    || 'Merge categories with  recode:  until all periods have the same, or add rows of 0.',
    null
from lacking
group by study, input

union all

select
    study, 'category_totals', 'error', 'label_mismatch',
    'lacks ' || {{ intercensal.listed("concat_ws(', ', nullif(area, ''), nullif(stratum, '')) || ' in ' || period") }}
    || ', which its other periods have. Give a period for every area and stratum, or leave it out with  exclude:',
    null
from dates
inner join parts using (study)
anti join category_totals using (study, period, area, stratum)
group by study

union all

select
    study, input, 'error', 'unknown_figure',
    'has an unknown figure for the area ' || {{ intercensal.listed('area') }}
    || ', but a series meets its census exactly. Give the mark a count in marks, or supply an estimate.',
    min(line)
from given
semi join (select study, input from inputs where position = 0) using (study, input)
where suppressed > 0
group by study, input

union all

select
    study, if(period = closing_period, 'closing_census', first_proxy) as census, 'error', 'label_mismatch',
    'has no row for ' || {{ intercensal.listed("area || ', ' || stratum") }}
    || ', which has people in other periods. Add its rows, with 0 if it was empty.',
    null
from area_totals
inner join periods using (study)
inner join censuses using (study)
where is_filled and stratum <> '' and period in (first_period, closing_period)
group by study, census

union all

select
    study, 'area_totals', 'warning', 'totals_filled',
    'lacks the period ' || {{ intercensal.listed('period') }} || ', in all areas or some. Those totals are interpolated between '
    || 'the periods that have them, the censuses among them, or else are those of the nearest.',
    null
from filled_periods
-- Totals without a column of periods are meant for a single period, so nothing is missing from them.
where study in (select study from {{ ref('intercensal', 'stg_rows') }} where setting = 'area_totals' and period is not null)
group by study

union all

select
    study, 'area_totals', 'warning', 'totals_replaced',
    'differs from the census in ' || {{ intercensal.listed('period') }}
    || printf(', by up to %.3g%% in an area. The series meets the census there.', 100 * max(gap)),
    null
from census_gaps
where gap > 1e-6
group by study
