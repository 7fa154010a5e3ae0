{#
    A select of every covariate of one kind's studies, for each row of `cells` (study, area, period). `term` is the
    covariate's name. A missing value takes the area's nearest value in time, or the earlier of two that are as near.
    If the area has none, it takes the mean of the other areas in that period. Either way the row is_filled.
    A covariate that is given for larger areas has their `level`, and each area takes the value of its group.
#}
{% macro filled_covariates(kind, cells) -%}
with given as (
    select study, covariate as term, area, period, covariate_value as value
    from {{ intercensal.of_kind('stg_rows', kind) }}
    where setting = 'covariates'
),

terms as (
    select named.study, named.term, coalesce(inputs.level, 'area') as level, list_position(inputs.roles, named.term) as position
    from (select distinct study, term from given) as named
    inner join {{ ref('intercensal', 'stg_inputs') }} as inputs on named.study = inputs.study and inputs.setting = 'covariates'
),

nearest as (
    select
        cells.study, terms.term, terms.position, cells.area, cells.period,
        -- The quarter breaks a tie in favour of the earlier period.
        arg_min(given.value, coalesce(abs(given.period::bigint - cells.period + 0.25), 0)) as value,
        not coalesce(bool_or(given.value is not null and coalesce(given.period = cells.period, true)), false) as is_filled
    from {{ cells }} as cells
    inner join terms on cells.study = terms.study
    inner join {{ ref('intercensal', 'stg_areas') }} as areas
        on cells.study = areas.study and cells.area = areas.area and terms.level = areas.level
    left join given
        on terms.study = given.study and terms.term = given.term and areas.label = given.area and given.value is not null
    group by all
),

means as (
    select study, term, period, {{ intercensal.exact_sum('value') }} / count(value) as mean
    from nearest
    group by study, term, period
)

select nearest.* replace (coalesce(nearest.value, means.mean) as value)
from nearest
inner join means on nearest.study = means.study and nearest.term = means.term and nearest.period is not distinct from means.period
{%- endmacro %}


{#
    Warnings of covariates that had gaps to fill, or that do not vary. `covariates` has the rows of filled_covariates.
    Rows are (study, input, severity, code, message, line).
#}
{% macro covariate_problems(covariates) -%}
    select
        study, 'covariates', 'warning', 'covariate_filled',
        'lacks "' || term || '" for ' || count(*) filter (is_filled) || ' of ' || count(*) || if(
            count(period) = 0,
            ' areas. Each takes the mean of the other areas.',
            ' areas and periods. Each takes the area''s nearest value in time, or else the mean of the other areas.'
        ),
        null
    from {{ covariates }}
    group by study, term
    having bool_or(is_filled) and count(value) > 0

    union all

    select
        study, 'covariates', 'warning', 'covariate_unused',
        if(count(spread) = 0, 'has no "' || term || '" for any area', 'has the same "' || term || '" in every area')
        || ', so it explains nothing and is left out.',
        null
    from (select study, term, period, max(value) - min(value) as spread from {{ covariates }} group by all)
    group by study, term
    having coalesce(max(spread), 0) = 0
{%- endmacro %}
