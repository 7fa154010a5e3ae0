-- One row per sample and domain (an area, within a stratum or period), with the size of the simple random sample
-- that would be as precise.
-- That is derived_size. `sample_size` counts the respondents, and `answering` those of them with any weight.
-- In stg_sample_cells, `whole` is the domain's weighted total, and error_variance the square of a cell's published error.
-- design_variance is that of its share, from the design. It runs low in a small domain: variance_kept is the part of the true
-- variance that it is expected to show, and a name that ends in _kept allows for that loss.
with cells as (
    select *, {{ intercensal.exact_sum('respondents', 'over in_domain') }} as people
    from {{ ref('intercensal', 'stg_sample_cells') }}
    window in_domain as (partition by study, input, area, stratum, period)
),

-- `spread` is the variance between a domain's respondents. by_weights and by_clusters are the sums of the squared shares of its
-- weight that its respondents and its clusters hold.
domains as (
    select
        study, input, area, stratum, period,
        any_value(whole) as whole,
        if(count(respondents) = count(*) and count(*) filter (suppressed > 0) = 0, any_value(people), null) as sample_size,
        if(count(respondents) = count(*), {{ intercensal.exact_sum('if(is_weighed, respondents, 0)') }}, null) as answering,
        {{ intercensal.exact_sum('coalesce(within_variance, share * (1 - share))') }} as spread,
        -- An error of zero marks a figure that was controlled to a total, and says nothing of size.
        {{ intercensal.exact_sum('if(error_variance > 0, share * (1 - share), 0)') }} as published_spread,
        {{ intercensal.exact_sum('error_variance / nullif(whole, 0) ** 2 * 1e12') }} / 1e12 as published_variance,
        count(error_variance) > 0 as is_published,
        {{ intercensal.exact_sum('design_variance') }} / greatest(any_value(variance_kept), 1e-9) as design_variance,
        any_value(variance_kept) as variance_kept,
        any_value(weight_concentration) as by_weights,
        any_value(cluster_concentration) as by_clusters,
        any_value(cluster_concentration_kept) / greatest(any_value(variance_kept), 1e-9) as by_clusters_kept
    from cells
    group by study, input, area, stratum, period
),

-- A share's variance is p (1 - p) (by_weights + excess x exposure). With clusters the excess is the intraclass
-- correlation; with design strata or replicate weights alone, it is the design effect beyond Kish's, less 1.
terms as (
    select
        *,
        coalesce(by_clusters - by_weights, by_weights) as exposure,
        if(by_clusters is null, by_weights, by_clusters_kept - by_weights) as exposure_kept,
        spread + design_variance as population_spread,
        -- The n at which p (1 - p) / n equals the published variance, with both summed over the categories.
        nullif(published_spread, 0) / nullif(published_variance, 0) as implied_size,
        -- The degrees of freedom are about the effective number of clusters, or else of respondents, less 1.
        -- One cluster, or one answer, shows no variance.
        if(
            variance_kept > 1e-6 and spread > 0 and least(exposure, exposure_kept) > 1e-9 * by_weights
            and (by_clusters is not null or design_variance > 1e-15),
            least(variance_kept, 1) / coalesce(by_clusters, by_weights),
            0
        ) as freedom
    from domains
),

-- The excess is estimated once for the whole sample, from each domain in proportion to its degrees of freedom.
pooled as (
    select
        study, input,
        {{ intercensal.exact_sum('freedom') }} as all_freedom,
        -- The excess as measured: the variance beyond what the weights explain, over the exposure.
        {{ intercensal.exact_sum('freedom * (design_variance / by_weights - population_spread)') }}
        / nullif({{ intercensal.exact_sum('freedom * exposure_kept / by_weights * population_spread') }}, 0) as measured,
        -- The intraclass correlation is shrunk toward 0.1 with the weight of two clusters, for a survey that has very few.
        if(
            count(by_clusters) > 0,
            (all_freedom * least(greatest(coalesce(measured, 0), 0), 1) + 2 * 0.1) / (all_freedom + 2),
            all_freedom * greatest(coalesce(measured, 0), -0.5) / (all_freedom + 2)
        ) as excess,
        -- Effective respondents per unit of weight, which gives a size to a domain whose published errors imply none.
        {{ intercensal.exact_sum('implied_size') }}
        / nullif({{ intercensal.exact_sum('if(implied_size is null, 0, whole)') }}, 0) as sampling_fraction,
        -- No design is ten times as precise as a simple random sample: such errors are in another unit.
        count(answering) < count(*) or coalesce(sum(implied_size) < 10 * sum(if(implied_size is null, 0, answering)), false)
            as errors_fit
    from terms
    group by study, input
),

designs as (
    select
        study, inputs.input,
        (studies.settings ->> 'design_effect') is not null as sets_design_effect,
        inputs.has_design_strata or inputs.has_replicate_weights as has_design
    from {{ ref('intercensal', 'stg_inputs') }} as inputs
    inner join {{ ref('intercensal', 'stg_studies') }} as studies using (study)
)

select
    terms.study, terms.input, terms.area, terms.stratum, terms.period, terms.sample_size, terms.is_published,
    pooled.errors_fit,
    case
        when terms.whole = 0 then 0
        -- The setting design_effect replaces what the design would give. stg_samples divides by it.
        when designs.sets_design_effect and terms.answering is not null then terms.answering
        -- Published errors set the size, up to ten times the respondents if those are known.
        when terms.is_published and pooled.errors_fit
            then if(
                pooled.sampling_fraction is null, null,
                least(coalesce(terms.implied_size, pooled.sampling_fraction * terms.whole), 10 * terms.answering)
            )
        -- A table hides its weights, so Kish's factor is estimated, or else is 1.
        when terms.by_weights is null then terms.answering / coalesce(1 + spreads.spread, 1)
        -- With weights alone, this is Kish's effective size.
        when terms.by_clusters is null and not designs.has_design then 1 / terms.by_weights
        else 1 / (terms.by_weights + pooled.excess * terms.exposure)
    end as derived_size,
    if(terms.by_clusters is null, null, pooled.excess) as intraclass_correlation,
    if(terms.by_clusters is null or terms.exposure <= 1e-9 * terms.by_weights, null, pooled.all_freedom) as cluster_freedom
from terms
inner join pooled on terms.study = pooled.study and terms.input = pooled.input
inner join designs on terms.study = designs.study and terms.input = designs.input
left join {{ ref('intercensal', 'stg_weight_spreads') }} as spreads
    on terms.study = spreads.study and terms.input = spreads.input
