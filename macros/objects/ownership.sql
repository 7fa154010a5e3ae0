{#
    The package replaces only what it made. It knows its own tables, views and macros by the end of their comment.
    A view whose name the user has taken is left out, with the views that read it.
#}

{% macro mark() -%}
    Made by intercensal.
{%- endmacro %}


{# What 1.0.0 and 1.1.0 made without the mark: each name's last column, and its number of columns. Never add to these. #}
{% macro unmarked_tables() %}
    {{ return({
        '1.0.0': {
            'estimates': 'sample_size 19', 'candidate_estimates': 'is_published 20', 'estimate_history': 'is_published 20',
            'totals': 'level 20', 'total_history': 'level 20', 'parameters': 'std_error 8', 'parameter_history': 'std_error 8',
            'diagnostics': 'value 10', 'diagnostic_history': 'value 10', 'releases': 'kind 9', 'revisions': 'share 13',
            'input_problems': 'line 7',
        },
        '1.1.0': {
            'releases': 'retired_at 10', 'changes': 'share_change_direction 21',
            'change_history': 'share_change_direction 21', 'area_lookup': 'y 11',
        },
    }) }}
{% endmacro %}


{#
    A select of the names, in lower case, of the tables and views in a schema that the package did not make.
    A user's copy of an unmarked table has its columns, but not its comment, unless the project writes no comments.
#}
{% macro users_tables(database, schema, has_comments=true) -%}
    {%- set here = "(database_name, schema_name) = (" ~ intercensal.text_literal(database) ~ ", " ~ intercensal.text_literal(schema) ~ ")" %}
    select lower(table_name) as name
    from (
        select table_name, comment, sql from duckdb_tables() where {{ here }}
        union all
        select view_name, comment, sql from duckdb_views() where {{ here }} and not internal
    )
    left join (
        select table_name, arg_max(column_name, column_index) || ' ' || count(*) as ending
        from duckdb_columns() where {{ here }} group by table_name
    ) using (table_name)
    where not coalesce(
        ends_with(comment, '{{ intercensal.mark() }}')
        or (comment is not null or not {{ has_comments }}) and table_name || ' ' || ending in (
            {%- for tables in intercensal.unmarked_tables().values() %}{% for name, ending in tables.items() %}
            '{{ name }} {{ ending }}',
            {%- endfor %}{% endfor %}
        )
        or contains(replace(sql, '"', ''), ' AS SELECT release, method, area AS ') and ends_with(
            replace(sql, '"', ''),
            ', estimate, estimate_rmse, estimate_lower, estimate_upper, share, share_rmse, share_lower, share_upper, cv, '
            || 'quality, sample_size FROM estimates WHERE (study = ''' || table_name[7:] || ''');'
        ),
        false
    )
{%- endmacro %}


{# The same for macros. #}
{% macro users_macros(database, schema) -%}
    select distinct lower(function_name) as name
    from duckdb_functions()
    where
        (database_name, schema_name) = ({{ intercensal.text_literal(database) }}, {{ intercensal.text_literal(schema) }})
        and not coalesce(
            ends_with(comment, '{{ intercensal.mark() }}')
            or contains(macro_definition, 'estimate_history WHERE (is_published AND ') and parameters = ['moment']
            or contains(macro_definition, 'AS previous_estimate') and parameters = ['study_name', 'from_release', 'to_release'],
            false
        )
{%- endmacro %}


{% macro name_is_taken(name) -%}
    The warehouse has an object named {{ name }} that intercensal did not make. It is untouched, and the package's own
{{- ' ' ~ name }} is left out. To get that, rename yours or move it to another schema, and build again.
{%- endmacro %}


{% macro name_is_needed(name, schema) -%}
    The schema {{ schema }} has an object named {{ name }} that intercensal did not make, and the package cannot work
{{- ' ' }}without that name. Yours is untouched. Rename it or move it to another schema, and build again.
{%- endmacro %}


{# The names that the user has taken in the schema of a public model. The command line has looked them up already. #}
{% macro taken_beside(node) %}
    {% if var('intercensal_taken', none) is not none %}{{ return(var('intercensal_taken')) }}{% endif %}
    {% set has_comments = (node.config.get('persist_docs') or {}).get('relation', false) %}
    {{ return(run_query(intercensal.users_tables(node.database, node.schema, has_comments)).columns[0].values()) }}
{% endmacro %}


{# Stops before a model replaces the user's object. #}
{% macro refuse_if_taken(node, taken=none) %}
    {% if execute and node.alias in (intercensal.taken_beside(node) if taken is none else taken) %}
        {{ exceptions.raise_compiler_error(intercensal.name_is_needed(node.alias, node.schema)) }}
    {% endif %}
{% endmacro %}


{# The same before a build stores anything, for the tables that no build can do without. #}
{% macro refuse_if_essentials_are_taken() %}
    {% if execute %}
        {% set public = graph.nodes.values() | selectattr('package_name', 'eq', 'intercensal')
            | selectattr('access', 'eq', 'public') | selectattr('name', 'in', intercensal.unmarked_tables()['1.0.0']) | list %}
        {% for schema, nodes in public | groupby('schema') %}
            {% set taken = intercensal.taken_beside(nodes[0]) %}
            {% for node in nodes %}{% do intercensal.refuse_if_taken(node, taken) %}{% endfor %}
        {% endfor %}
    {% endif %}
{% endmacro %}


{# Whether a public model, or one that it reads, has a name that is taken. #}
{% macro rests_on(node, taken) %}
    {% for parent in node.depends_on.nodes if graph.nodes[parent].get('access') == 'public' %}
        {% if intercensal.rests_on(graph.nodes[parent], taken) %}{{ return(true) }}{% endif %}
    {% endfor %}
    {{ return(node.alias in taken) }}
{% endmacro %}


{% macro column_comments(relation, node) %}
    {%- for column in node.columns.values() %}
    comment on column {{ relation }}.{{ adapter.quote(column.name) }} is {{ intercensal.text_literal(column.description) }};
    {%- endfor %}
{% endmacro %}


{% materialization own_view, adapter='duckdb' %}
    {% set taken = intercensal.taken_beside(model) %}
    {% if model.name in intercensal.unmarked_tables()['1.0.0'] %}
        {% do intercensal.refuse_if_taken(model, taken) %}
    {% elif taken and intercensal.rests_on(model, taken) %}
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


{# A hook for a public model that is not such a view, as when a project materialises every model as a table. #}
{% macro keep_users_object() %}
    {% if execute and model.config.materialized != 'own_view' %}{% do intercensal.refuse_if_taken(model) %}{% endif %}
{% endmacro %}


{# A hook that marks a public model. For a table, dbt writes the description afterwards, so that gets the mark too. #}
{% macro mark_as_own() %}
    {% if execute %}
        {% do model.update({'description': model.description ~ ' ' ~ intercensal.mark()}) %}
        comment on {{ 'view' if 'view' in model.config.materialized else 'table' }} {{ this }}
        is {{ intercensal.text_literal(model.description) }}
    {% endif %}
{% endmacro %}
