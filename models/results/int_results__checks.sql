-- The checks of Brown and others (2001): each method against the survey's direct estimates, by category and period.
-- docs/methods/evidence.md has the formulas, and the limits past which a check fails.
-- One row per statistic, and one per failed check. `term` is the level of a larger area or of a crosstab's sample, or the name
-- of the check that failed.
-- `given` has a row for each method and sampled cell. `estimate` is the method's share or mean, `mse` its mean squared error if
-- it has one, `direct` the survey's figure, and `people` the population that weights it. A direct share comes with its
-- effective sample `size`, and a direct mean with its `variance` instead.
with given as (
    {{ intercensal.no_rows(intercensal.comparison_columns()) }}
    {{ intercensal.from_kinds('comparisons') }}
),

-- critical_value is the normal quantile for the study's confidence. survey_bias is the survey's usual relative bias.
studies as (
    select
        study, choices.method as published_method, choices.critical_value,
        (settings ->> 'confidence')::double as confidence,
        coalesce((settings ->> 'survey_bias')::double, 0.07) as survey_bias
    from {{ ref('intercensal', 'int_results__choices') }} as choices
    inner join {{ ref('intercensal', 'stg_studies') }} using (study)
),

-- The larger areas that each area lies in, one at each level.
memberships as (
    select study, area, list({ 'level': level, 'label': label }) as larger_areas
    from {{ ref('intercensal', 'stg_areas') }}
    where level not in ('area', 'area_name') and label is not null
    group by study, area
),

-- Each row counts in the whole study, where `larger_area` is null. The published method's rows count once more in
-- each larger area that they lie in.
-- A share's variance is taken at the estimate, as in Wilson's interval, which has width even at 0 of 12.
compared as (
    select
        given.* exclude (variance),
        studies.* exclude (study),
        method = published_method as is_published,
        unnest(list_append(if(is_published and coalesce(term, 'area') = 'area', memberships.larger_areas, []), null))
            as larger_area,
        coalesce(variance, estimate * (1 - estimate) / size) as direct_variance,
        (direct - estimate) ** 2 as square,
        -- The row's term of the Wald statistic: its squared difference over the variance of that difference.
        if(direct_variance + mse = 0, 0, square / (direct_variance + mse)) as wald
    from given
    inner join studies on given.study = studies.study
    left join memberships on given.study = memberships.study and given.area = memberships.area
),

-- The statistics of each method, category and period, over the whole study and over each larger area. They are found in one
-- pass, since the rows are as many as every method's cells.
summed as (
    select
        study, method, term, category, period, confidence, is_published, larger_area,
        count(*) as areas_compared,
        avg((square > critical_value ** 2 * direct_variance)::integer) as outside_direct_interval,
        -- The regression of the direct estimates on the method's. It has no slope if those differ only by rounding.
        if(var_pop(estimate) > 1e-20 * max(estimate ** 2), regr_slope(direct, estimate), null) as bias_slope,
        avg(direct) - bias_slope * avg(estimate) as bias_intercept,
        sum(people * estimate) / nullif(sum(people * direct), 0) as calibration_ratio,
        sum(wald) as goodness_of_fit,
        -- Two intervals count as overlapping if the difference is within critical_value of its standard errors.
        avg((wald <= critical_value ** 2)::integer) as interval_overlap,
        -- The variance of goodness_of_fit. A squared normal error adds 2, and the square of a sparse count adds more.
        sum(2 + coalesce(1 / nullif(size ** 2 * (direct_variance + mse), 0), 0)) as wald_variance,
        -- The mean and the variance of the estimates over the areas.
        avg(estimate) as centre,
        var_pop(estimate) as spread,
        avg(mse) as mean_mse,
        -- The variances of the differences, summed with the weights 1, estimate and its square, for the error of the slope.
        [
            sum(direct_variance + coalesce(mse, 0)), sum(estimate * (direct_variance + coalesce(mse, 0))),
            sum(estimate ** 2 * (direct_variance + coalesce(mse, 0)))
        ] as moments,
        nullif(sum(people), 0) as everyone,
        sum(people * estimate) / everyone as mean_estimate,
        -- The survey's mean less the method's, with each area weighted by its population.
        sum(people * (direct - estimate)) / everyone as gap,
        sum(people ** 2 * (direct_variance + coalesce(mse, 0))) / everyone ** 2 as gap_variance,
        -- What the survey's bias is relative to: p (1 - p) for a share p, and the mean itself for a mean.
        if(count(size) > 0, mean_estimate * (1 - mean_estimate), mean_estimate) as scale,
        max(survey_bias) as survey_bias
    from compared
    group by study, method, term, category, period, confidence, is_published, larger_area
),

whole_studies as (
    select * from summed
    where larger_area is null
),

-- The published method's sums for calibration: each larger area's, and the whole study's, whose `area` is null.
larger_areas as (
    select * replace (coalesce(larger_area['level'], term) as term), larger_area['label'] as area from summed
    where is_published and everyone is not null
),

-- How far each check is past what is expected: its `excess` in its own unit, and the standard `error` of that. An excess within
-- the `tolerance` is too small to matter.
tests as (
    select
        study, method, category, period,
        -- An estimate leans toward its own sample, which raises the slope by at most the error's part of the spread.
        unnest([
            {
                'name': 'bias_slope', 'tolerance': 0.15,
                'excess': if(areas_compared >= 10, greatest(1 - bias_slope, bias_slope - 1 - mean_mse / spread), null),
                'error': sqrt(abs(moments[3] - 2 * centre * moments[2] + centre ** 2 * moments[1])) / areas_compared / spread
            },
            {
                'name': 'goodness_of_fit', 'tolerance': 0.5,
                'excess': goodness_of_fit / areas_compared - 1,
                'error': greatest(sqrt(wald_variance), 3) / areas_compared * sqrt(1 + 4 / sqrt(areas_compared))
            },
            {
                'name': 'interval_overlap', 'tolerance': 0.15,
                'excess': confidence - interval_overlap, 'error': sqrt(0.25 / areas_compared)
            }
        ], recursive := true)
    from whole_studies
    where is_published

    union all

    -- Calibration has no tolerance. It needs about twenty respondents of the category, or the gap is too far from normal.
    select study, method, category, period, 'calibration_ratio', 0, abs(gap), sqrt(gap_variance + (survey_bias * scale) ** 2)
    from larger_areas
    where gap_variance < scale ** 2 / 20
),

-- A check fails if its excess passes both its tolerance and sqrt(2 ln(50 k)) standard errors, for a study with k comparisons of
-- that check. The bound grows with k, so that a large study is no likelier to fail by chance.
failures as (
    select distinct study, method, category, period, 'failed_check' as statistic, name as term, 1::double as value
    from tests
    qualify excess > greatest(tolerance, error * sqrt(2 * ln(count(*) over (partition by study, name) / 0.02)), 1e-9)
),

statistics as (
    select
        study, method, term, category, period, areas_compared, outside_direct_interval, bias_slope, bias_intercept,
        calibration_ratio, goodness_of_fit, interval_overlap,
        if(goodness_of_fit is null, null, {{ intercensal.chi_squared_tail('goodness_of_fit', 'areas_compared') }})
            as goodness_of_fit_p_value
    from whole_studies
)

select * from (unpivot statistics on columns(* exclude (study, method, term, category, period)) into name statistic value value)
union all by name
select study, method, area, term, category, period, 'calibration_ratio' as statistic, calibration_ratio as value
from larger_areas
where area is not null
union all by name
select * from failures
