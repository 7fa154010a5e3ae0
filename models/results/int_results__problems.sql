-- One row per problem of a changed study: from staging, its kind's models, its fit, the checks against the survey, or the
-- package's own invariants. Last come the problems of studies that wait for another.
with fitted as not materialized (
    select * from {{ ref('intercensal', 'int_results__fitted') }}
),

-- The published method's cells, without its totals, where that method must meet the margins. Only a series of tables is_dated:
-- elsewhere the period only labels the release, and the margins have none.
published as (
    select cells.*, cells.study in {{ intercensal.series_of_tables() }} as is_dated
    from fitted as cells
    semi join {{ ref('intercensal', 'int_results__choices') }} as choices
        on cells.study = choices.study and cells.method = choices.method and choices.meets_margins
    where cells.record = 'cell' and cells.level is null
),

-- The totals that the cells were raked to. Each has an area or a category, and the other is null. A category's total holds
-- within its larger_area, which is '' for all areas. The estimates must meet a total only if it is_binding.
margins as (
    {{ intercensal.no_rows(
        'study varchar, stratum varchar, larger_area varchar, area varchar, category varchar, period integer, '
        ~ 'total double, is_binding boolean'
    ) }}
    {{ intercensal.from_kinds('margins') }}
),

-- The cells added up by area, and again by category. Each cell takes its larger area from its area's margin.
sums as (
    select
        cells.study, margins.stratum, margins.larger_area, margins.period, cells.area, cells.category,
        sum(cells.estimate) as total
    from published as cells
    inner join margins
        on
            cells.study = margins.study and coalesce(cells.stratum, '') = margins.stratum and cells.area = margins.area
            and if(cells.is_dated, cells.period, null) is not distinct from margins.period
    group by
        cells.study, margins.stratum, margins.larger_area, margins.period,
        grouping sets ((cells.area), (cells.category))  -- noqa: PRS, LT02
),

-- The studies whose results break an invariant. A comparison with a null breaks none.
broken as (
    select study, 'a figure is missing, negative or outside its own interval' as invariant
    from fitted
    where
        record = 'cell' and (
            coalesce(estimate, share) is null
            or not coalesce(abs(estimate) < 1e300, true)
            -- Only a mean, which has no shares, may be negative.
            or (estimate < 0 and study not in (select study from {{ ref('intercensal', 'stg_inputs') }} where not has_shares))
            or not coalesce(share between 0 and 1 + 1e-9, true)
            or not coalesce(estimate between estimate_lower and estimate_upper, true)
            or not coalesce(share between share_lower and share_upper, true)
        )

    union

    select margins.study, 'a margin is not met'
    from margins
    inner join sums
        on
            margins.study = sums.study and margins.stratum = sums.stratum and margins.larger_area = sums.larger_area
            and margins.area is not distinct from sums.area and margins.category is not distinct from sums.category
            and margins.period is not distinct from sums.period
    where abs(sums.total - margins.total) > 1e-8 * margins.total and margins.is_binding
),

-- One message per study and failed check, which `term` names.
failed_checks as (
    select
        study,
        study || ': the estimates fail the check ' || term
        || if(count(category) > 0, ' for ' || {{ intercensal.listed('category') }}, '') || '. ' || case term
            when 'bias_slope'
                then
                    'The survey differs between areas more, or less, than they do. Check that its areas are the right ones, '
                    || 'and that it defines the categories as the other inputs do.'
            when 'calibration_ratio'
                then
                    'Added up over the study or a larger area, they differ from the survey by more than its errors and '
                    || 'its usual bias. Check its weights and definitions, or name the larger areas in nesting.'
            else
                'The survey is further from them than the errors of both allow. Check that it has its weights and '
                || 'clusters, and that it counts the same people as the other inputs.'
        end as message
    from (
        select distinct study, term, category from {{ ref('intercensal', 'int_results__checks') }}
        where statistic = 'failed_check'
    )
    group by study, term
),

found as (
    select * from {{ ref('intercensal', 'stg_problems') }}
    union all by name
    select * from (
        {{ intercensal.no_rows('study varchar, ' ~ intercensal.problem_columns()) }}
        {{ intercensal.from_kinds('problems') }}
    )
    where study in (select study from {{ ref('intercensal', 'int_results__choices') }})
    union all by name
    select study, input, severity, code, message from fitted
    where record = 'problem'
    union all by name
    select study, 'warning' as severity, 'failed_check' as code, message from failed_checks
    union all by name
    select
        study,
        'error' as severity,
        'invariant_failed' as code,
        study || ': ' || invariant || ', so nothing was released. This is a fault in intercensal: please report it.' as message
    from broken
)

select * from found
union all by name
select * from ({{ intercensal.waiting_problems('found') }})
