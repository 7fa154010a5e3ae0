{#
    Releases live in private tables that dbt does not materialise, so no flag or project setting can rebuild them.
    A table that is absent counts as empty. `shapes` has each outline once, and `input_cells` each input once, under the
    release that first used it.
#}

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


{# Each table's columns after study and release. #}
{% macro history_columns() %}
    {% set cell = intercensal.cell_keys() ~ ', ' ~ intercensal.cell_figures() %}
    {{ return({
        'estimates': cell ~ ', is_published boolean',
        'totals': cell ~ ', level varchar',
        'parameters': 'method varchar, stratum varchar, parameter varchar, term varchar, value double, std_error double',
        'diagnostics': 'method varchar, area varchar, stratum varchar, category varchar, period integer,
            statistic varchar, term varchar, value double',
        'warnings': intercensal.problem_columns(),
        'releases': 'released_at timestamp, reason varchar, published_method varchar, fingerprint varchar,
            package_version varchar, settings varchar, kind varchar,
            inputs_fingerprint varchar, settings_fingerprint varchar, code_fingerprint varchar',
        'changes': intercensal.change_columns(),
        'areas': intercensal.area_columns(),
        'censuses': 'area varchar, stratum varchar, category varchar, count double, total double',
        'coordinate_systems': 'in_degrees boolean, definition varchar',
        'shapes': 'shape varchar, outline blob',
        'refits': 'fingerprint varchar, inputs_fingerprint varchar, settings_fingerprint varchar, code_fingerprint varchar',
        'acts': 'position integer, act varchar, acted_at timestamp, effective_at timestamp, note varchar',
        'inputs': intercensal.input_columns(),
        'input_cells': 'fingerprint varchar, ' ~ intercensal.input_cell_columns(),
        'protected_cells': 'rule varchar, ' ~ cell ~ ', level varchar',
        'protections': 'rule varchar',
        'sources': 'input varchar, source_study varchar, source_release integer',
        'draw_sets': 'method varchar, message varchar, ' ~ intercensal.draw_set_columns(),
        'packed_draws': 'area varchar, area_name varchar, stratum varchar, category varchar, period integer, estimate double,
            sample_size double, is_outlying boolean, ' ~ intercensal.packed_columns(),
    }) }}
{% endmacro %}


{# A private table, or with none their schema. Views name it without the database, so that they survive renaming the file. #}
{% macro history(table=none, in_view=false, database=none) -%}
    {% if not in_view %}{{ intercensal.quoted_name(database or this.database) }}.{% endif -%}
    {{ intercensal.quoted_name(target.schema ~ '_intercensal_history') }}{% if table %}.{{ intercensal.stored_name(table) }}{% endif %}
{%- endmacro %}


{% macro stored_name(table) -%}
    {{ 'all_' if table in intercensal.screened_tables() }}{{ table }}
{%- endmacro %}


{# Its rows that readers may have, for a view. #}
{% macro public_rows(table) -%}
    {{ intercensal.history(in_view=true) }}.{{ table }}
{%- endmacro %}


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
        {{ intercensal.migration(history, known, version) }}
    {% endif %}
{% endmacro %}


{# The statements that take the `known` tables from their format, or from 0 for none, to the present one. Run them in one transaction. #}
{% macro migration(history, known, version) -%}
    {%- if version == 0 %}
    create schema if not exists {{ history }};
    create table {{ history }}.format as select 0 as version;
    {%- endif %}
    {%- for table, columns in intercensal.history_columns().items() if intercensal.stored_name(table) not in known %}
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
    {%- if version < 2 %}
    {%- set states = intercensal.release_states('all_releases', 'acts') %}
    create view {{ history }}.public_releases as select states.study, release from {{ states }} as states where is_public;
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


{# Each study's standing release, with the fingerprints of the last fit that gave its figures. #}
{% macro standing_releases(history=none) -%}
    {%- set history = history or intercensal.history() -%}
    (
        select
            study, release,
            {%- for name in ['fingerprint', 'inputs_fingerprint', 'settings_fingerprint', 'code_fingerprint'] %}
            coalesce(refits.{{ name }}, states.{{ name }}) as {{ name }},
            {%- endfor %}
            -- Only the newest releases keep their draws. One that stands again is refitted, to get them back.
            (study, release) in (select (study, release) from {{ history }}.draw_sets) as is_whole
        from {{ intercensal.states_in(history) }} as states
        left join {{ history }}.refits using (study, release)
        where is_standing
    )
{%- endmacro %}


{# Another public model, named without the database for the same reason as above, and whole under --empty. #}
{% macro public(model) -%}
    {{ ref('intercensal', model).include(database=false).render() }}
{%- endmacro %}


{# The current release of each study. #}
{% macro latest_releases() -%}
    (select releases.study, releases.release from {{ intercensal.public('releases') }} as releases where releases.is_current)
{%- endmacro %}


{# The rows of a public history that belong to those releases. #}
{% macro latest(model) -%}
    select history.*
    from {{ intercensal.public(model) }} as history
    inner join {{ intercensal.latest_releases() }} as latest
        on history.study = latest.study and history.release = latest.release
{%- endmacro %}


{# The areas of those releases. One that 1.0.0 cut has only the names in its estimates. #}
{% macro area_lookup(stored) -%}
    with own as (
        select * from {{ stored }} semi join {{ intercensal.latest_releases() }} as latest using (study, release)
    )

    select * exclude (shape) from own
    union all by name
    select distinct study, release, area, area_name from {{ intercensal.public('estimates') }}
    where study not in (select study from own)
{%- endmacro %}
