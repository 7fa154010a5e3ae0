{#
    What the macros read of dbt that is not its documented interface. tests/test_dbt_internals.py names any that a release
    of dbt changes. The Python package's calls are in common/dbt_internals.py.
#}

{#
    The text of each of the package's models by its path, and of each of its macros by its name, as dbt runs them.
    It is empty while dbt parses the project.
#}
{% macro package_sources() %}
    {% set sources = {} %}
    {% if execute %}
        {% for node in graph.nodes.values() if node.package_name == 'intercensal' and node.resource_type == 'model' %}
            {% do sources.update({node.original_file_path: node.raw_code}) %}
        {% endfor %}
        {% for name, generator in intercensal.items() %}
            {% do sources.update({name: generator.macro.macro_sql}) %}
        {% endfor %}
    {% endif %}
    {{ return(sources) }}
{% endmacro %}


{# The folder of the dbt project that is being run. #}
{% macro project_folder() %}
    {{ return(invocation_args_dict.get('project_dir') or '.') }}
{% endmacro %}
