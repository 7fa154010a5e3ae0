{#
    Materializations that only the command line loads. It has the warehouse to itself, so it can replace a working table or
    view in one statement. dbt's materializations take five, to allow for readers, grants and indexes.
#}

{% materialization table, adapter='duckdb', supported_languages=['sql', 'python'] %}
    {% if model.language == 'sql' %}{{ return(in_place('table')) }}{% endif %}
    {# A Python model may read its previous table, and writes through another connection. So it uses another name. #}
    {% set existing, new_table = load_cached_relation(this), make_intermediate_relation(this.incorporate(type='table')) %}
    {{ drop_relation_if_exists(load_cached_relation(new_table)) }}
    {% call statement('main', language='python') %}{{ py_write_table(false, new_table, compiled_code) }}{% endcall %}
    {% call statement('replace') %}
        {% if existing %}drop {{ existing.type }} {{ this }};{% endif %}
        alter table {{ new_table }} rename to {{ adapter.quote(this.identifier) }}
    {% endcall %}
    {{ run_hooks(post_hooks) }}
    {% do adapter.commit() %}
    {{ return({'relations': [this.incorporate(type='table')]}) }}
{% endmaterialization %}


{% materialization view, adapter='duckdb' %}
    {{ return(in_place('view')) }}
{% endmaterialization %}


{# Builds the present SQL model as a table or a view, as `type` says, with one create or replace. #}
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
