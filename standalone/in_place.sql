{#
    Only the command line loads this folder. It owns the whole file, so it can replace a working table or view in one
    statement. dbt's own way takes five, to allow for readers, grants and indexes.
#}

{% materialization table, adapter='duckdb', supported_languages=['sql', 'python'] %}
    {% if model.language == 'sql' %}{{ return(in_place('table')) }}{% endif %}
    {# A Python model may read its last table, and writes through a connection of its own. #}
    {% set existing, draft = load_cached_relation(this), make_intermediate_relation(this.incorporate(type='table')) %}
    {{ drop_relation_if_exists(load_cached_relation(draft)) }}
    {% call statement('main', language='python') %}{{ py_write_table(false, draft, compiled_code) }}{% endcall %}
    {% call statement('replace') %}
        {% if existing %}drop {{ existing.type }} {{ this }};{% endif %}
        alter table {{ draft }} rename to {{ adapter.quote(this.identifier) }}
    {% endcall %}
    {{ run_hooks(post_hooks) }}
    {% do adapter.commit() %}
    {{ return({'relations': [this.incorporate(type='table')]}) }}
{% endmaterialization %}


{% materialization view, adapter='duckdb' %}
    {{ return(in_place('view')) }}
{% endmaterialization %}


{% macro in_place(type) %}
    {% set existing = load_cached_relation(this) %}
    {% if pre_hooks %}{{ run_hooks(pre_hooks) }}{% endif %}
    {% call statement('main') %}
        {% if existing and existing.type != type %}drop {{ existing.type }} {{ this }};{% endif %}
        create or replace {{ type }} {{ this }} as (
            {{ sql }}
        );
        {% if config.persist_column_docs() %}{{ intercensal.column_comments(this, model) }}{% endif %}
    {% endcall %}
    {% if post_hooks %}{{ run_hooks(post_hooks) }}{% endif %}
    {% do adapter.commit() %}
    {{ return({'relations': [this.incorporate(type=type)]}) }}
{% endmacro %}
