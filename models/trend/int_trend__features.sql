-- What the hierarchical model has slopes on: each area's census logit, its size, and its growth over the series.
-- One row per area. `size` is the log of its first population in standard deviations, which are taken as at least 0.5.
with areas as (
    select
        study, area,
        any_value(census_logit) as census_logit,
        arg_min(population, period) as first_population,
        arg_max(population, period) as last_population,
        -- Large areas hold most of a sample, so without this a change in them alone would be taken for a change in all.
        ln(first_population + 10) as log_size,
        -- An area that is empty at either end shows no growth. With two zeros, the macro takes it to have grown as all did.
        if(least(first_population, last_population) > 1, first_population, 0) as before,
        if(before > 0, last_population, 0) as now
    from {{ ref('intercensal', 'int_trend__cells') }}
    group by study, area
),

centred as (
    select
        study, area,
        coalesce(census_logit, 0) - {{ intercensal.exact_mean('coalesce(census_logit, 0)', 'over in_study') }} as centred_logit,
        log_size - {{ intercensal.exact_mean('log_size', 'over in_study') }} as centred_size
    from areas
    window in_study as (partition by study)
),

growths as (
    {{ intercensal.growth('areas', 'study') }}
)

select
    study, area, centred.centred_logit, growths.growth,
    centred.centred_size
    / greatest(sqrt({{ intercensal.exact_mean('(centred.centred_size ** 2)', 'over (partition by study)') }}), 0.5) as size
from centred
inner join growths using (study, area)
