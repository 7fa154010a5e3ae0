-- A crosstab's errors against truth, each area's odds ratios, and their spread by group, as in Table 2 and Figures 1 and 2 of
-- Simpson and Tranmer (2005).
-- One row per statistic. In the fit's records 'labels', each category has its list of labels, one for each dimension.
{{ config(materialized='view') }}

with odds_ratios as (
    select * from {{ ref('intercensal', 'int_crosstab__odds_ratios') }}
),

-- For each of the study's dimensions, whether its first margin keeps it.
first_margins as (
    select
        inputs.study,
        list_transform(
            (studies.settings -> 'dimensions')::varchar[], lambda dimension: list_contains(inputs.roles, dimension)
        ) as kept
    from {{ ref('intercensal', 'stg_inputs') }} as inputs
    inner join {{ ref('intercensal', 'stg_accepted_studies') }} as studies on inputs.study = studies.study
    where studies.kind = 'crosstab' and inputs.position = 0
),

-- A slice is the cells that add up to one total of the first margin. Proportions are scored within each.
slices as (
    select categories.study, categories.category, list_where(categories.labels, first_margins.kept) as slice
    from {{ ref('intercensal', 'int_results__fitted') }} as categories
    inner join first_margins on categories.study = first_margins.study
    where categories.record = 'labels'
),

compared as (
    select compared.*, slices.slice
    from {{ ref('intercensal', 'int_results__compared') }} as compared
    inner join slices on compared.study = slices.study and compared.category = slices.category
),

slice_totals as (
    select study, method, area, slice, nullif(sum(estimate), 0) as estimated, nullif(sum(truth), 0) as actual
    from compared
    group by all
),

-- first_margin_estimate is the count when raked to the first margin alone. A proportion is a cell over its slice's total.
errors as (
    select
        study,
        method,
        sqrt(avg((first_margin_estimate - truth) ** 2)) as rmse_first_margin_only,
        sqrt(avg((estimate / estimated - truth / actual) ** 2)) as proportion_rmse,
        sqrt(avg((first_margin_estimate / estimated - truth / actual) ** 2)) as proportion_rmse_first_margin_only
    from compared
    inner join slice_totals using (study, method, area, slice)
    group by all
),

-- Each area's group at every level. The level 'all', with no label, is the whole study.
groups as (
    select study, area, if(level = 'area', 'all', level) as level, if(level = 'area', null, label) as label
    from {{ ref('intercensal', 'stg_areas') }}
    where level <> 'area_name'
),

spreads as (
    select
        odds_ratios.study, odds_ratios.method, odds_ratios.category,
        odds_ratios.statistic as measure,
        groups.label as area,
        groups.level as term,
        min(odds_ratios.value) as minimum,
        quantile_cont(odds_ratios.value, 0.25) as lower_quartile,
        median(odds_ratios.value) as median,
        quantile_cont(odds_ratios.value, 0.75) as upper_quartile,
        max(odds_ratios.value) as maximum,
        stddev_samp(odds_ratios.value) as std_dev
    from odds_ratios
    inner join groups on odds_ratios.study = groups.study and odds_ratios.area = groups.area
    group by all
)

select * from odds_ratios
union all by name
select * from (unpivot errors on columns(* exclude (study, method)) into name statistic value value)
union all by name
select * exclude (measure) replace (statistic || '_' || measure as statistic)
from (unpivot spreads on minimum, lower_quartile, median, upper_quartile, maximum, std_dev into name statistic value value)
