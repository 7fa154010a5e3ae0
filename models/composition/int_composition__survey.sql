-- The survey as effective counts: each area's sample size times its weighted shares, over the design effect.
with cells as (
    select
        survey.study, survey.stratum, survey.area, survey.category, survey.count, survey.variance, survey.line,
        coalesce(survey.weighted, survey.count) as weighted
    from {{ intercensal.of_kind('stg_rows', 'composition') }} as survey
    semi join {{ ref('intercensal', 'stg_areas') }} as areas on survey.study = areas.study and survey.area = areas.area
    where survey.role = 'survey'
),

design_effects as (
    select study, settings -> 'design_effect' as setting
    from {{ ref('intercensal', 'stg_accepted_studies') }}
),

shares as (
    select
        cells.*,
        {{ intercensal.exact_sum('cells.count', 'over area_sample') }} as sample_size,
        coalesce(cells.weighted / nullif({{ intercensal.exact_sum('cells.weighted', 'over area_sample') }}, 0), 0)
            as direct_share,
        coalesce(
            try_cast(design_effects.setting as double),
            try_cast(design_effects.setting as map (varchar, double))[cells.category]
        ) as design_effect
    from cells
    inner join design_effects on cells.study = design_effects.study
    window area_sample as (partition by cells.study, cells.stratum, cells.area)
)

select
    *,
    sample_size * direct_share / design_effect as effective_count,
    -- Appendix A weights an area by the variances of its shares: this is the sample size that they imply.
    {{ intercensal.exact_sum('if(variance is null, 0, direct_share * (1 - direct_share))', 'over area_sample') }}
    / nullif({{ intercensal.exact_sum('variance', 'over area_sample') }}, 0) as implied_size
from shares
window area_sample as (partition by study, stratum, area)
