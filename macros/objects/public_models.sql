{#
    Builds the public models without replacing an object of the user's. The package knows its objects by a mark in their
    comment, and `taken` lists the names of those that lack it.
#}

{# Makes a public model a view. If its name is taken it is left out, with the views that read it, unless it is essential. #}
{% materialization marked_view, adapter='duckdb' %}
    {# The migration marks what earlier versions made, so it must come before the names are looked up. #}
    {% do intercensal.open_history_if_left_out() %}
    {% set taken = intercensal.taken_beside(model) %}
    {% if model.name in intercensal.essential_tables() %}
        {% do intercensal.refuse_if_taken(model, taken) %}
    {% elif taken and intercensal.needs_taken_name(model, taken) %}
        {% if model.alias in taken %}{{ log('Warning: ' ~ intercensal.name_is_taken(model.alias), info=true) }}{% endif %}
        {% call noop_statement('main', message='LEFT OUT') %}{% endcall %}
        {{ return({'relations': []}) }}
    {% endif %}
    {% set existing = load_cached_relation(this) %}
    {% if not var('intercensal_files_only', false) or (existing and not existing.is_view) %}
        {{ return(dbt.materialization_view_duckdb()) }}
    {% endif %}
    {# The command line runs the models as they were tested, with no grants. It skips the contract, and half the statements. #}
    {{ run_hooks(pre_hooks) }}
    {% call statement('main') %}
        create or replace view {{ this }} as ({{ sql }});
        {{ intercensal.column_comments(this, model) }}
    {% endcall %}
    {{ run_hooks(post_hooks) }}
    {% do adapter.commit() %}
    {{ return({'relations': [this.incorporate(type='view')]}) }}
{% endmaterialization %}


{# Whether the name of a public model's `node` is taken, or that of a public model which it reads. #}
{% macro needs_taken_name(node, taken) %}
    {% for parent in node.depends_on.nodes if graph.nodes[parent].get('access') == 'public' %}
        {% if intercensal.needs_taken_name(graph.nodes[parent], taken) %}{{ return(true) }}{% endif %}
    {% endfor %}
    {{ return(node.alias in taken) }}
{% endmacro %}


{# The statements that give each column of a relation the description that the model's `node` has for it. #}
{% macro column_comments(relation, node) %}
    {%- for column in node.columns.values() %}
    comment on column {{ relation }}.{{ adapter.quote(column.name) }} is {{ intercensal.text_literal(column.description) }};
    {%- endfor %}
{% endmacro %}


{# A hook that stops the run if a public model's name is taken. It is for those with another materialization, such as tables. #}
{% macro keep_users_object() %}
    {% if execute and model.config.materialized != 'marked_view' %}
        {% do intercensal.refuse_if_taken(model, intercensal.taken_beside(model)) %}
    {% endif %}
{% endmacro %}


{# A hook that marks a public model. dbt writes a table's description after its hooks, so the description gets the mark too. #}
{% macro add_mark() %}
    {% if execute %}
        {% do model.update({'description': model.description ~ ' ' ~ intercensal.mark()}) %}
        comment on {{ 'view' if 'view' in model.config.materialized else 'table' }} {{ this }}
        is {{ intercensal.text_literal(model.description) }}
    {% endif %}
{% endmacro %}
