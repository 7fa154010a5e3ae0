{# The history's format, and the migration to it. #}

{% macro format_version() %}
    {{ return(2) }}
{% endmacro %}


{#
    Format 1 had these tables, and all their rows were public. They are now named all_<table>, and each old name is a view
    of the public rows. So no view of an earlier version can show a draft, even if a build is killed before it is replaced.
#}
{% macro screened_tables() %}
    {{ return(['estimates', 'totals', 'changes', 'parameters', 'diagnostics', 'releases']) }}
{% endmacro %}


{# Refuses a newer format, and migrates an older one. #}
{% macro open_history(database=none) %}
    {% if execute %}
        {% set history = intercensal.history(database=database) %}
        {% set known = run_query(
            "select table_name from duckdb_tables() where database_name = " ~ intercensal.text_literal(database or this.database)
            ~ " and schema_name = " ~ intercensal.text_literal(target.schema ~ '_intercensal_history')
        ).columns[0].values() %}
        {% set version = run_query('select max(version) from ' ~ history ~ '.format')[0][0] if 'format' in known else 0 %}
        {% if version > intercensal.format_version() %}
            {{ exceptions.raise_compiler_error(
                'This warehouse has format ' ~ version ~ ', and this version of intercensal knows formats up to '
                ~ intercensal.format_version() ~ '. Nothing was changed. Upgrade intercensal.'
            ) }}
        {% endif %}
        {% do adapter.ensure_transaction() %}
        {{ intercensal.migration(history, known, version) }}
    {% endif %}
{% endmacro %}


{# The statements that take the `known` tables from their format, or from 0 for none, to the present one. Run them in one transaction. #}
{% macro migration(history, known, version) -%}
    {%- if version == 0 %}
    create schema if not exists {{ history }};
    create table {{ history }}.format as select 0 as version;
    {%- endif %}
    {%- set lacking = [] %}
    {%- for table, columns in intercensal.history_columns().items() if intercensal.stored_name(table) not in known %}
        {%- do lacking.append(table) %}
        {%- if table in known %}
    alter table {{ history }}.{{ table }} rename to {{ intercensal.stored_name(table) }};
        {%- else %}
    create table {{ history }}.{{ intercensal.stored_name(table) }} (study varchar, release integer, {{ columns }});
        {%- endif %}
    {%- endfor %}
    {%- if 'retirements' in known %}
    insert into {{ history }}.acts by name select * from {{ intercensal.acts_of_format_1(history ~ '.retirements') }};
    drop table {{ history }}.retirements;
    {%- endif %}
    {%- set states = intercensal.release_states('all_releases', 'acts') %}
    {#- Models run this at the same time, so it must change nothing in a warehouse that is up to date. #}
    {%- if lacking %}
    create or replace view {{ history }}.public_releases as select states.study, release from {{ states }} as states where is_public;
    {%- endif %}
    {%- if version < 2 %}
    {%- for table in intercensal.screened_tables() %}
    create view {{ history }}.{{ table }} as select * from all_{{ table }} semi join public_releases using (study, release);
    {%- endfor %}
    create view {{ history }}.retirements as
    select states.study, max(release) filter (is_public) as release, max(retired_at) as retired_at
    from {{ states }} as states where is_retired group by states.study;
    update {{ history }}.format set version = 2;
    {%- endif %}
{%- endmacro %}


{% macro acts_of_format_1(retirements) -%}
    (
        select study, release, 1 as position, 'retire' as act, retired_at as acted_at, retired_at as effective_at, null::varchar as note
        from {{ retirements }}
    )
{%- endmacro %}


{# The same for a selection that starts further on, as one with --defer may in a schema that has no history yet. #}
{% macro open_history_if_left_out() %}
    {% if execute and 'model.intercensal.stg_request' not in selected_resources %}{{ intercensal.open_history() }}{% endif %}
{% endmacro %}
