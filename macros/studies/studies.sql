{# The version that the Python package must match. #}
{% macro package_version() %}
    {{ return('2.0.0-dev') }}
{% endmacro %}


{#
    dbt orders the build before any Python runs, so Jinja needs these two lists of its own.
    A test ties them to the declarations in settings/kinds, and to the models that exist.
#}
{% macro kinds() %}
    {{ return({
        'composition': {'steps': ['problems', 'fit', 'comparisons', 'margins'], 'keys_after_area': ['stratum', 'category', 'period']},
        'crosstab': {'steps': ['problems', 'fit', 'comparisons', 'diagnostics'], 'keys_after_area': ['period']},
        'trend': {'steps': ['problems', 'fit', 'comparisons', 'diagnostics'], 'keys_after_area': ['period']},
        'coverage': {'steps': ['problems', 'fit', 'comparisons', 'diagnostics'], 'keys_after_area': ['stratum', 'category', 'period']},
        'mean': {'steps': ['problems', 'fit', 'comparisons', 'diagnostics'], 'keys_after_area': ['period']},
    }) }}
{% endmacro %}


{% macro input_settings() %}
    {{ return([
        'areas', 'truth', 'proxies', 'survey', 'area_totals', 'category_totals', 'margins', 'samples', 'initial',
        'census', 'covariates', 'benchmarks', 'categories', 'closing_census', 'overcount', 'dependence'
    ]) }}
{% endmacro %}


{# Study name -> settings: the user's, or the demo's when this is the root project and none are set. #}
{% macro studies() %}
    {% set given = var('intercensal_studies', var('intercensal_demo') if project_name == 'intercensal' else {}) %}
    {% if given is not mapping %}
        {{ exceptions.raise_compiler_error("The var intercensal_studies must map each study's name to its settings.") }}
    {% endif %}
    {{ return(given) }}
{% endmacro %}


{# Name -> relation, for every ref and source within some settings. Calling ref() is what orders the build. #}
{% macro relations_in(settings, is_study=false) %}
    {% set found = {} %}
    {% if is_study and settings is mapping %}
        {% for key, given in settings.items() if key in intercensal.input_settings() %}
            {% for one in (given if given is sequence and given is not string and given is not mapping else [given]) %}
                {% do found.update(intercensal.relations_in(one)) %}
            {% endfor %}
        {% endfor %}
    {% elif settings is string and not is_study %}
        {% do found.update(intercensal.relations_in({'ref': settings})) %}
    {% elif settings is mapping %}
        {% set pair = settings.get('source') %}
        {% if settings.get('ref') is string %}
            {# Naming the project keeps a model of ours from standing in for the user's, and dbt from warning of it. #}
            {% set package = settings['package'] if settings.get('package') is string else none %}
            {% set relation = ref(package or project_name, settings['ref']) %}
            {% do found.update({(package ~ '.' if package else '') ~ settings['ref']: relation | string}) %}
        {% elif pair is sequence and pair is not string and pair is not mapping and pair | select('string') | list | length == 2 %}
            {% do found.update({pair | join('.'): source(pair[0], pair[1]) | string}) %}
        {% endif %}
        {% for rule in (settings['recode'].values() if settings.get('recode') is mapping else []) if rule is mapping %}
            {% do found.update(intercensal.relations_in(rule)) %}
        {% endfor %}
    {% endif %}
    {{ return(found) }}
{% endmacro %}


{#
    The rows of int_<kind>__<step> for each kind in use, by column name. A model that was never built,
    because only another kind was selected, adds nothing. Nor do the rows of a study that has since changed its kind.
#}
{% macro from_kinds(step) %}
    {% set in_use = intercensal.studies().values() | map(attribute='kind') | list %}
    {% set studies = ref('intercensal', 'stg_studies') %}
    {% for kind, traits in intercensal.kinds().items() if kind in in_use and step in traits.steps %}
        {% set relation = ref('intercensal', 'int_' ~ kind ~ '__' ~ step) %}
        {% if execute and load_relation(relation) is not none %}
    union all by name
    select * from {{ relation }} where study in (select study from {{ studies }} where kind = '{{ kind }}')
        {% endif %}
    {% endfor %}
{% endmacro %}


{# The text of each model and macro that dbt runs, which may come from another commit than the Python package. #}
{% macro sources() %}
    {% set found = {} %}
    {% for node in (graph.nodes.values() if execute else []) if node.package_name == 'intercensal' and node.resource_type == 'model' %}
        {% do found.update({node.original_file_path: node.raw_code}) %}
    {% endfor %}
    {% for name, generator in (intercensal.items() if execute else []) %}
        {% do found.update({name: generator.macro.macro_sql}) %}
    {% endfor %}
    {{ return(found) }}
{% endmacro %}
