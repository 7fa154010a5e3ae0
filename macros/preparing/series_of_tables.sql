{# A subquery of the studies in this build that are a series of tables. In any other table, the period only labels the release. #}
{% macro series_of_tables() -%}
    (
        select study from {{ ref('intercensal', 'stg_studies') }}
        where kind = 'composition' and {{ intercensal.has_census_period('settings') }}
    )
{%- endmacro %}
