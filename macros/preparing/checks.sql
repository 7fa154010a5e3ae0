{# The pieces that every kind uses to check its estimates against the survey's direct estimates. #}

{#
    The columns and types of a kind's model `comparisons`. A direct mean comes with its `variance`, and a direct share
    with its effective sample `size` instead. `estimate` is the method's figure, `mse` its mean squared error, and `people` the
    population that weights it. `term` is the level of a crosstab's sample.
#}
{% macro comparison_columns() -%}
    study varchar, method varchar, term varchar, area varchar, stratum varchar, category varchar, period integer,
    people double, estimate double, mse double, direct double, size double, variance double
{%- endmacro %}


{#
    A subquery of every method's fitted cells, for the studies of one kind that have the setting `evidence` on.
    Totals, which have a level, are left out. A study without strata gets the stratum '', as in staging.
#}
{% macro cells_to_check(kind) -%}
    (
        select
            cells.* replace (coalesce(cells.stratum, '') as stratum),
            cells.method = choices.method as is_published
        from {{ ref('intercensal', 'int_results__fitted') }} as cells
        inner join {{ ref('intercensal', 'int_results__choices') }} as choices on cells.study = choices.study
        where cells.record = 'cell' and cells.level is null and cells.study in {{ intercensal.studies_with_evidence(kind) }}
    )
{%- endmacro %}


{# A subquery of the names of one kind's studies that have the setting `evidence` on. #}
{% macro studies_with_evidence(kind) -%}
    (select study from {{ ref('intercensal', 'stg_studies') }} where kind = '{{ kind }}' and (settings ->> 'evidence') = 'true')
{%- endmacro %}


{#
    A subquery of each study's setting design_effect, as a number `overall` (1 by default) and a map `by_category`.
    It is parsed here because, after a join, the settings would be parsed again for every cell.
#}
{% macro given_design_effects() -%}
    (
        select
            study,
            coalesce(try_cast(settings -> 'design_effect' as double), 1) as overall,
            try_cast(settings -> 'design_effect' as map (varchar, double)) as by_category
        from {{ ref('intercensal', 'stg_studies') }}
    )
{%- endmacro %}
