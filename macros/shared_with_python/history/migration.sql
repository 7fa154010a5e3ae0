{# Creates the history in a new warehouse, and brings that of an earlier version up to date. #}

{#
    Runs the migration through `query`, a function that runs SQL and returns its rows. The caller has refused a newer format,
    and holds a transaction. Several models may run this at once, so it writes nothing to a warehouse that is up to date.
    `has_comments` is false for a dbt project that writes no comments on its models.
#}
{% macro migrate(query, database, history_schema, public_schemas, has_comments=true) %}
    {% set history = intercensal.qualified_name(database, history_schema) %}
    {% set known = intercensal.names_in_schema(query, database, history_schema) %}
    {% set version = intercensal.stored_format(query, history, known) %}
    {% set statements = intercensal.migration(history, known, version) | trim %}
    {% if statements %}{% do query(statements) %}{% endif %}
    {# No version before 2.0.0 made this view, so its absence means that this is the first migration since then. #}
    {% if version > 0 and 'release_states' not in known %}
        {% for schema in public_schemas %}
            {% do intercensal.adopt_unmarked_objects(query, database, schema, history_schema, has_comments) %}
        {% endfor %}
    {% endif %}
{% endmacro %}


{#
    The statements that take the schema `history` from the format `version` to the present one. Version 0 means no history.
    `known` lists the tables and views that the schema has.
#}
{% macro migration(history, known, version) -%}
    {%- if version == 0 %}
    create schema if not exists {{ history }};
    create table {{ history }}.format as select 0 as version;
    {%- endif %}
    {{- intercensal.create_absent_tables(history, known) }}
    {%- if 'retirements' in known and version == 1 %}
    insert into {{ history }}.acts by name select * from {{ intercensal.retirements_as_review_events(history ~ '.retirements') }};
    drop table {{ history }}.retirements;
    {%- elif 'retirements' in known %}
    drop view {{ history }}.retirements;
    {%- endif %}
    {%- if 'release_states' not in known %}
    {{ intercensal.create_release_states(history) }}
    create or replace view {{ history }}.public_releases as
    select states.study, release from release_states as states where is_public;
    {%- endif %}
    {%- if version < 2 %}
    {%- for table in intercensal.screened_tables() %}
    create view {{ history }}.{{ table }} as select * from all_{{ table }} semi join public_releases using (study, release);
    {%- endfor %}
    update {{ history }}.format set version = 2;
    {%- endif %}
{%- endmacro %}


{# The statements that create each table that the history lacks. A table of format 1 that has a new name is renamed instead. #}
{% macro create_absent_tables(history, known) -%}
    {%- for table, columns in intercensal.history_columns().items() if intercensal.stored_name(table) not in known %}
        {%- if table in known %}
    alter table {{ history }}.{{ table }} rename to {{ intercensal.stored_name(table) }};
        {%- else %}
    create table {{ history }}.{{ intercensal.stored_name(table) }} (study varchar, release integer, {{ columns }});
        {%- endif %}
    {%- endfor %}
{%- endmacro %}


{# The rows of format 1's table `retirements`, as rows of the table of review events. #}
{% macro retirements_as_review_events(retirements) -%}
    (
        select
            study, release, 1 as position, 'retire' as act, retired_at as acted_at, retired_at as effective_at,
            null::varchar as note
        from {{ retirements }}
    )
{%- endmacro %}
