{# A subquery of the areas whose sample this build found to be outlying. #}
{% macro outlying_areas() -%}
    (
        select distinct study, area, true as is_outlying from {{ ref('intercensal', 'int_results__fitted') }}
        where record = 'diagnostic' and name = 'outlying_area'
    )
{%- endmacro %}
