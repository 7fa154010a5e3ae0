{#
    Finds the dbt models and sources that the studies name as inputs. Calling ref() or source() is what makes dbt build
    them first. The settings are not validated yet, so these macros pass over anything of the wrong type.
#}

{# The SQL name behind each ref and source that any study names. #}
{% macro relations_of_studies() %}
    {% set relations = {} %}
    {% for settings in intercensal.studies().values() if settings is mapping %}
        {% for setting, given in settings.items() if setting in intercensal.input_settings() %}
            {% for input in (given if intercensal.is_list(given) else [given]) %}
                {% do relations.update(intercensal.relations_of_input({'ref': input} if input is string else input)) %}
            {% endfor %}
        {% endfor %}
    {% endfor %}
    {{ return(relations) }}
{% endmacro %}


{# The SQL name behind one input's ref or source, and behind any that its `recode` rules name as lookups. #}
{% macro relations_of_input(input) %}
    {% if input is not mapping %}
        {{ return({}) }}
    {% endif %}
    {% set relations = {} %}
    {% set source_and_table = input.get('source') %}
    {% if input.get('ref') is string %}
        {# Naming the project keeps a model of ours from standing in for the user's, and dbt from warning of it. #}
        {% set package = input['package'] if input.get('package') is string else none %}
        {% set name = package ~ '.' ~ input['ref'] if package else input['ref'] %}
        {% do relations.update({name: ref(package or project_name, input['ref']) | string}) %}
    {% elif intercensal.is_list(source_and_table) and source_and_table | select('string') | list | length == 2 %}
        {% do relations.update({source_and_table | join('.'): source(source_and_table[0], source_and_table[1]) | string}) %}
    {% endif %}
    {% if input.get('recode') is mapping %}
        {% for rule in input['recode'].values() %}
            {% do relations.update(intercensal.relations_of_input(rule)) %}
        {% endfor %}
    {% endif %}
    {{ return(relations) }}
{% endmacro %}


{# Whether a setting is a list. To Jinja, a text and a mapping are sequences too. #}
{% macro is_list(value) %}
    {{ return(value is sequence and value is not string and value is not mapping) }}
{% endmacro %}
