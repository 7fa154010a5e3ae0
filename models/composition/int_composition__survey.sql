-- The survey's cells in the study's areas, as effective counts. In a series, a survey without periods is of undated_period.
-- One row per stratum, area, category and period. Periods before the census are left out. A cell is_suppressed if its figure
-- was unknown, and is_unbounded if its area's total was too. derived_size is the effective size before the setting
-- design_effect.
select
    survey.study, survey.stratum, survey.area, survey.category, survey.count, survey.weighted, survey.variance, survey.line,
    coalesce(survey.period, periods.undated_period)::integer as period,
    survey.sample_size, survey.effective_count, survey.share, survey.derived_size, survey.fold_weights,
    coalesce(survey.suppressed > 0, false) as is_suppressed,
    coalesce(survey.unbounded > 0, false) as is_unbounded,
    -- The sample size that the given variances of an area's shares imply, by which Appendix A of the GSPREE paper weights it.
    {{ intercensal.exact_sum('if(survey.variance is null, 0, survey.share * (1 - survey.share))', 'over area_sample') }}
    / nullif({{ intercensal.exact_sum('survey.variance', 'over area_sample') }}, 0) as implied_size
from {{ intercensal.of_kind('stg_samples', 'composition') }} as survey
semi join {{ ref('intercensal', 'stg_areas') }} as areas on survey.study = areas.study and survey.area = areas.area
left join {{ ref('intercensal', 'int_composition__periods') }} as periods on survey.study = periods.study
where coalesce(survey.period >= periods.first_period, true)
window area_sample as (partition by survey.study, survey.stratum, survey.area, survey.period)
