{# What dbt must know of the studies to order a build, which it does before any Python runs. #}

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


{# Each study's settings by its name: the user's, or the demo's when this is the root project and none are set. #}
{% macro studies() %}
    {% set given = var('intercensal_studies', var('intercensal_demo') if project_name == 'intercensal' else {}) %}
    {% if given is not mapping %}
        {{ exceptions.raise_compiler_error("The var intercensal_studies must map each study's name to its settings.") }}
    {% endif %}
    {{ return(given) }}
{% endmacro %}


{#
    Further parts of a union by name: the rows of int_<kind>__<step> for each kind that is in use and has that step.
    A model that was never built, because only another kind was selected, adds nothing. Nor do the rows of a study that
    has since changed its kind.
#}
{% macro from_kinds(step) %}
    {% set in_use = intercensal.studies().values() | map(attribute='kind') | list %}
    {% set studies = ref('intercensal', 'stg_studies') %}
    {% for kind, declared in intercensal.kinds().items()
        if kind in in_use and step in ['problems', 'fit', 'comparisons'] + declared.optional_steps %}
        {% set relation = ref('intercensal', 'int_' ~ kind ~ '__' ~ step) %}
        {% if execute and load_relation(relation) is not none %}
    union all by name
    select * from {{ relation }} where study in (select study from {{ studies }} where kind = '{{ kind }}')
        {% endif %}
    {% endfor %}
{% endmacro %}
