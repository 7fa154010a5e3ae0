-- Each direct mean with its variance: as the design or the publisher gives it, and smoothed toward that of all areas.
-- A mean from one respondent or one cluster shows no variance, and takes the variance that its sample size implies.
-- One row per sampled area and period. A survey is either records of people or published means. For records, `variance` is that
-- between respondents, and design_variance shows only the part variance_kept of the mean's true variance. For published means,
-- `variance` or error_variance is that of the mean. `count` is the respondents.
with stated as (
    select *, coalesce(error_variance, variance) as given_variance
    from {{ intercensal.of_kind('stg_rows', 'mean') }}
    where setting = 'survey' and mean is not null and coalesce(count > 0, true)
),

-- Software leaves a zero error as rounding noise: a millionth of the other errors, or the last digits of the mean.
means as (
    select
        *,
        greatest(1e-12 * quantile_disc(given_variance, 0.9) over (partition by study), 1e-26 * mean ** 2) as noise,
        if(given_variance < noise, 0, given_variance) as published_variance
    from stated
),

given as (
    select
        survey.study, survey.area, survey.line, survey.fold_weights, survey.variance_kept,
        coalesce(survey.period, (studies.settings ->> 'period')::integer) as period,
        survey.mean as direct,
        survey.count as sample_size,
        coalesce(sizes.derived_size, survey.count) as effective_size,
        sizes.study is not null as is_records,
        (studies.settings ->> 'transform') = 'log' as on_logs,
        if(is_records, survey.design_variance / greatest(survey.variance_kept, 1e-9), survey.published_variance)
            as stated_variance,
        if(on_logs and direct <= 0, null, nullif(stated_variance, 0)) as design_variance,
        case
            -- The degrees of freedom of the area's variance. For records, 1 over a concentration is the effective number of
            -- clusters, or else of respondents.
            when not is_records then if(survey.count < 1, 0, survey.count - 1)
            when studies.settings ->> 'design_effect' is null
                then least(survey.variance_kept, 1) / coalesce(survey.cluster_concentration, survey.weight_concentration)
            else 0
        end as freedom,
        -- The variance between an area's people, and the part of the whole that a sample of its size shows.
        if(is_records, survey.variance, survey.count * survey.published_variance) as within,
        if(is_records, greatest(1 - 1 / effective_size, 0), (within > 0)::double) as seen
    from means as survey
    inner join {{ ref('intercensal', 'stg_studies') }} as studies on survey.study = studies.study
    semi join {{ ref('intercensal', 'stg_areas') }} as areas on survey.study = areas.study and survey.area = areas.area
    left join {{ ref('intercensal', 'stg_sample_sizes') }} as sizes
        on survey.study = sizes.study and survey.area = sizes.area and survey.period is not distinct from sizes.period
),

-- On logs a variance is relative to the squared mean, which is its `scale`. Terms are divided by `unit`, the largest of
-- them, before they are added, so that the sums are exact in any unit.
scaled as (
    select
        *,
        if(on_logs, greatest(direct, 0) ** 2, 1) as scale,
        nullif(greatest(max(within) over in_study, max(direct ** 2) over in_study * 1e-12), 0) as unit
    from given
    window in_study as (partition by study)
),

-- unit_variance is the variance between people, pooled over all areas.
pooled as (
    select
        study,
        coalesce(
            -- On logs it is relative to the squared means, less their sampling variance, but at least a quarter of them.
            nullif({{ intercensal.exact_sum('sample_size * within / unit') }}, 0) / nullif(if(
                bool_or(on_logs),
                {{ intercensal.exact_sum(
                    'sample_size * greatest(seen * scale - within / effective_size, seen * scale / 4) / unit'
                ) }},
                {{ intercensal.exact_sum('sample_size * seen') }} / max(unit)
            ), 0),
            -- With no two respondents in any area, all the spread between areas may be noise.
            if(bool_or(is_records), nullif(var_samp(direct order by direct), 0), null)
            / if(bool_or(on_logs), avg(direct order by direct) ** 2, 1)
        ) as unit_variance,
        max(design_variance / nullif(scale, 0)) as largest_variance,
        quantile_disc(scale, 0.5) as usual_scale
    from scaled
    where scale > 0
    group by study
),

-- area_variance is the area's own, and usual_variance what the pooled variance implies for a sample of its size.
smoothed as (
    select
        *,
        design_variance as area_variance,
        coalesce(nullif(scale, 0), usual_scale) as area_scale,
        area_scale * coalesce(unit_variance / effective_size, largest_variance) as usual_variance,
        -- In a skewed sample a high mean comes with a high variance, and trusting that would bias the estimates down.
        -- So the pooled variance counts as 500 degrees of freedom against records, and 50 against a published error.
        -- A published error without a count stands as it is.
        if(design_variance is null, 0, coalesce(freedom / (freedom + if(is_records, 500, 50)), 1)) as area_weight
    from scaled
    left join pooled using (study)
)

select
    study, area, period, line, direct, sample_size, fold_weights, on_logs,
    area_variance * if(is_records, variance_kept, 1) as design_variance,
    area_weight * coalesce(area_variance, 0) + (1 - area_weight) * usual_variance as smoothed_variance,
    -- For Fay and Herriot's model, which takes a published error as it stands.
    if(is_records, smoothed_variance, coalesce(area_variance, smoothed_variance)) as textbook_variance,
    -- On logs this is 1 over the squared coefficient of variation, and otherwise 1 over the variance.
    area_scale / nullif(smoothed_variance, 0) as precision
from smoothed
