{# Finds the public models whose names a user's own objects have taken, and stops a build that cannot do without one. #}

{# The nodes of the package's public models, in dbt's graph. #}
{% macro public_models() %}
    {{ return(
        graph.nodes.values() | selectattr('package_name', 'eq', 'intercensal') | selectattr('access', 'eq', 'public') | list
    ) }}
{% endmacro %}


{# The names that are taken in the schema of a public model's `node`. The command line has looked them up already. #}
{% macro taken_beside(node) %}
    {% if var('intercensal_taken', none) is not none %}{{ return(var('intercensal_taken')) }}{% endif %}
    {{ return(run_query(intercensal.users_tables(node.database, node.schema)).columns[0].values()) }}
{% endmacro %}


{# Stops the run if a model's name is among the `taken` names, so that it does not replace the user's object. #}
{% macro refuse_if_taken(node, taken) %}
    {% if node.alias in taken %}
        {{ exceptions.raise_compiler_error(intercensal.name_is_needed(node.alias, node.schema)) }}
    {% endif %}
{% endmacro %}


{# A hook of the first model, which stops the build before it stores anything if the name of an essential table is taken. #}
{% macro refuse_if_essentials_are_taken() %}
    {% if execute %}
        {% set essentials = intercensal.public_models() | selectattr('name', 'in', intercensal.essential_tables()) | list %}
        {% for schema, nodes in essentials | groupby('schema') %}
            {% set taken = intercensal.taken_beside(nodes[0]) %}
            {% for node in nodes %}{% do intercensal.refuse_if_taken(node, taken) %}{% endfor %}
        {% endfor %}
    {% endif %}
{% endmacro %}
