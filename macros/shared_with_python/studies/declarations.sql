{# What dbt must know of the package and of the kinds of study, because it orders a build before any Python runs. #}

{# The version that the Python package must match. #}
{% macro package_version() %}
    {{ return('2.0.0-dev') }}
{% endmacro %}


{#
    Each kind of study, with the only two things that are needed where no row can tell them. tests/test_declarations.py
    ties both to settings/kinds and to the models that exist.

    `optional_steps` are the models that it has for the results to gather, besides its problems, fit and comparisons.
    `keys_after_area` are the key columns of a study's view, which `dbt run-operation` makes with no Python.
#}
{% macro kinds() %}
    {{ return({
        'composition': {'optional_steps': ['margins'], 'keys_after_area': ['stratum', 'category', 'period']},
        'crosstab': {'optional_steps': ['diagnostics'], 'keys_after_area': ['period']},
        'trend': {'optional_steps': ['diagnostics'], 'keys_after_area': ['period']},
        'coverage': {'optional_steps': ['diagnostics'], 'keys_after_area': ['stratum', 'category', 'period']},
        'mean': {'optional_steps': ['diagnostics'], 'keys_after_area': ['period']},
    }) }}
{% endmacro %}


{# The settings of any kind that give an input, in which a bare name is a ref. tests/test_declarations.py checks the list. #}
{% macro input_settings() %}
    {{ return([
        'areas', 'truth', 'proxies', 'survey', 'area_totals', 'category_totals', 'margins', 'samples', 'initial',
        'census', 'covariates', 'benchmarks', 'categories', 'closing_census', 'overcount', 'dependence'
    ]) }}
{% endmacro %}
