-- One row per method and cell of each area that has a truth, with the estimated count beside the true one. A cell that the
-- truth lacks in such an area is truly 0. Truth is read here and in the scores, and by no estimate.
-- A truth without strata is compared with the sum over strata, whose interval is among the totals. The stratum is then ''.
-- Only a study over time has periods here. A truth that has none is of the setting `period`, or else of the last period.
with last_periods as (
    select fitted.study, coalesce(max((studies.settings ->> 'period')::integer), max(fitted.period)) as period
    from {{ ref('intercensal', 'int_results__fitted') }} as fitted
    inner join {{ ref('intercensal', 'stg_studies') }} as studies on fitted.study = studies.study
    where fitted.record = 'cell' and fitted.study in {{ intercensal.series_of_tables() }}
    group by fitted.study
),

-- The true counts. They are added up over strata if the study has none. A crosstab's cell has `labels` in place of a category.
truth as (
    select
        given.study,
        given.area,
        coalesce(given.period, last_periods.period) as period,
        coalesce(given.category, {{ intercensal.category_of('given.labels') }}) as category,
        if(stratified.study is null, '', given.stratum) as stratum,
        sum(given.count) as truth
    from {{ ref('intercensal', 'stg_rows') }} as given
    left join (
        select distinct study from {{ ref('intercensal', 'stg_labels') }}
        where axis = 'stratum' and defines_axis
    ) as stratified on given.study = stratified.study
    left join last_periods on given.study = last_periods.study
    where given.setting = 'truth' and (given.category is not null or given.labels is not null)
    group by all
),

-- The areas and periods that have a truth, and whether it is by stratum.
scored_areas as (
    select study, area, period, max(stratum) <> '' as by_stratum from truth group by all
),

-- The fitted cells, whose level is null, and each area's totals of a category, whose level is 'area'. A null stratum means that
-- the study has none, or that they are summed over. first_margin_estimate is a crosstab's count raked to one margin alone.
cells as not materialized (
    select
        study, method, level, area, stratum, category, estimate, first_margin_estimate, estimate_lower, estimate_upper,
        if(study in (select study from last_periods), period, null) as period
    from {{ ref('intercensal', 'int_results__fitted') }}
    where record = 'cell' and category is not null and coalesce(level, 'area') = 'area'
),

-- The cells that need no summing, because they and their truth are both by stratum, or neither is.
-- After an inner join with scored_areas, the planner would take the cells for few, and hold them all in memory.
as_they_stand as (
    select cells.* exclude (level) replace (coalesce(cells.stratum, '') as stratum), coalesce(truth.truth, 0) as truth
    from cells
    left join truth
        on
            cells.study = truth.study and cells.area = truth.area and cells.category = truth.category
            and coalesce(cells.stratum, '') = truth.stratum and cells.period is not distinct from truth.period
    where
        -- A cell stays if it has a true count, or if its area and period have a truth that is stratified as the cell is.
        cells.level is null and (
            truth.study is not null
            or (cells.study, cells.area, coalesce(cells.period, 0), cells.stratum is not null)
            in (select (study, area, coalesce(period, 0), by_stratum) from scored_areas)
        )
),

-- The other cells, added up over their strata. Limits cannot be added up, so they come from the area's total.
over_strata as (
    select
        cells.study, cells.method, cells.area, cells.category, cells.period,
        if(scored_areas.by_stratum, cells.stratum, '') as stratum,
        sum(cells.estimate) filter (cells.level is null) as estimate,
        max(cells.estimate_lower) filter (cells.level is not null) as estimate_lower,
        max(cells.estimate_upper) filter (cells.level is not null) as estimate_upper
    from cells
    inner join scored_areas
        on
            cells.study = scored_areas.study and cells.area = scored_areas.area
            and cells.period is not distinct from scored_areas.period
    -- This keeps the cells that are not stratified as their truth is, and the totals that are.
    where (cells.level is null) <> (scored_areas.by_stratum = (cells.stratum is not null))
    group by all
)

select * from as_they_stand

union all by name

select over_strata.*, coalesce(truth.truth, 0) as truth
from over_strata
left join truth
    on
        over_strata.study = truth.study and over_strata.stratum = truth.stratum and over_strata.area = truth.area
        and over_strata.category = truth.category and over_strata.period is not distinct from truth.period
