{# The studies of this build, and the rows that their kinds' models give. #}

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
