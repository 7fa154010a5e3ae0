{# A mean that does not depend on the order of the rows. Nulls are left out. #}
{% macro exact_mean(value, over='') -%}
    ({{ intercensal.exact_sum(value, over) }} / count({{ value }}) {{ over }})
{%- endmacro %}


{#
    A select of the log of each area's growth, in robust standard deviations from the median. `areas` has each area's
    population `before` and `now`, and the columns named in `within`, which say which areas are compared. An area whose
    two counts are 0 is taken to have grown as all did.

    `now` is first scaled to the same sum as `before`. The standard deviation is the 80th percentile of the absolute
    departures over 1.28, as it is for a normal distribution.
#}
{% macro growth(areas, within) -%}
    {%- set peers = 'over (partition by ' ~ within ~ ')' %}
    with logs as (
        select
            {{ within }}, area,
            -- Twenty people are added to both counts, so that a hamlet's growth is no outlier.
            ln((coalesce(
                now * ({{ intercensal.exact_sum('before', peers) }} / nullif({{ intercensal.exact_sum('now', peers) }}, 0)), 0
            ) + 20) / (before + 20)) as log_growth
        from {{ areas }}
    ),

    departures as (
        select *, log_growth - median(log_growth) {{ peers }} as departure from logs
    ),

    scores as (
        select
            *,
            -- Growth that varies by less than 0.05 between areas says little.
            departure / greatest(quantile_cont(abs(departure), 0.8) {{ peers }} / 1.28, 0.05) as score,
            -- An area far beyond the others usually has another cause, such as new boundaries, so it is damped.
            score / (1 + (score / 4) ** 2) as damped
        from departures
    )

    select {{ within }}, area, damped - {{ intercensal.exact_mean('damped', peers) }} as growth from scores
{%- endmacro %}


{#
    A select of a contrast for each row of `cells` and each level of nesting or roll_up: the mean of `value` over the other
    areas of the group, less this area's. It is 0 for an area that has no group, or is alone in it. Rows are compared only
    if they agree in the columns named in `within`.
#}
{% macro group_contrasts(cells, value, within) -%}
    {%- set peers = 'over (partition by ' ~ within ~ ', level, label)' %}
    select
        {{ within }}, area, level,
        if(
            label is null or count(*) {{ peers }} = 1,
            0,
            ({{ intercensal.exact_sum(value, peers) }} - {{ value }}) / (count(*) {{ peers }} - 1) - {{ value }}
        ) as contrast
    from {{ cells }}
    inner join (
        select distinct study, unnest((settings -> 'nesting')::varchar[] || (settings -> 'roll_up')::varchar[]) as level
        from {{ ref('intercensal', 'stg_accepted_studies') }}
    ) using (study)
    left join {{ ref('intercensal', 'stg_areas') }} using (study, area, level)
    where level not in ('area', 'all')
{%- endmacro %}
