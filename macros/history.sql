{#
    Releases live in private tables that dbt does not materialise, so no flag or project setting can rebuild them.
    Their columns are format 1, in which 1.0.0 made only the tables up to `releases`. A table that is absent counts as
    empty. `shapes` has each outline once, under the release that first used it. A later format adds its migration to open_history.
#}

{% macro format_version() %}
    {{ return(1) }}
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
        'retirements': 'retired_at timestamp',
        'sources': 'input varchar, source_study varchar, source_release integer',
        'draw_sets': 'method varchar, message varchar, ' ~ intercensal.draw_set_columns(),
        'packed_draws': 'area varchar, area_name varchar, stratum varchar, category varchar, period integer, estimate double,
            sample_size double, is_outlying boolean, ' ~ intercensal.packed_columns(),
    }) }}
{% endmacro %}


{# A private table. Views name it without the database, so that they survive renaming the file. #}
{% macro history(table=none, in_view=false, database=none) -%}
    {% if not in_view %}{{ intercensal.quoted_name(database or this.database) }}.{% endif -%}
    {{ intercensal.quoted_name(target.schema ~ '_intercensal_history') }}{% if table %}.{{ table }}{% endif %}
{%- endmacro %}


{# Refuses a newer format, and creates the tables that the warehouse lacks. #}
{% macro open_history(database=none) %}
    {% if execute %}
        {% set known = run_query(
            "select table_name from duckdb_tables() where database_name = " ~ intercensal.text_literal(database or this.database)
            ~ " and schema_name = " ~ intercensal.text_literal(target.schema ~ '_intercensal_history')
        ).columns[0].values() %}
        {% if 'format' in known %}
            {% set version = run_query('select max(version) from ' ~ intercensal.history('format', database=database))[0][0] %}
            {% if version > intercensal.format_version() %}
                {{ exceptions.raise_compiler_error(
                    'This warehouse has format ' ~ version ~ ', and this version of intercensal knows formats up to '
                    ~ intercensal.format_version() ~ '. Nothing was changed. Upgrade intercensal.'
                ) }}
            {% endif %}
        {% else %}
            create schema if not exists {{ intercensal.history(database=database) }};
            create table {{ intercensal.history('format', database=database) }} as
            select {{ intercensal.format_version() }} as version;
        {% endif %}
        {% for table, columns in intercensal.history_columns().items() if table not in known %}
            create table {{ intercensal.history(table, database=database) }} (study varchar, release integer, {{ columns }});
        {% endfor %}
    {% endif %}
{% endmacro %}


{# The same for a selection that starts further on, as one with --defer may in a schema that has no history yet. #}
{% macro open_history_if_left_out() %}
    {% if execute and 'model.intercensal.stg_request' not in selected_resources %}{{ intercensal.open_history() }}{% endif %}
{% endmacro %}


{# Each study's latest release, with the fingerprints of the last fit that gave its figures. #}
{% macro standing_releases(history=none) -%}
    {%- set history = history or intercensal.history() -%}
    (
        select study, release, fingerprint, inputs_fingerprint, settings_fingerprint, code_fingerprint
        from (
            select *, false as is_refit from {{ history }}.releases
            union all by name
            select *, true as is_refit from {{ history }}.refits
        )
        qualify row_number() over (partition by study order by release desc, is_refit desc) = 1
    )
{%- endmacro %}


{# Another public model, named without the database for the same reason as above, and whole under --empty. #}
{% macro public(model) -%}
    {{ ref('intercensal', model).include(database=false).render() }}
{%- endmacro %}


{# The latest release of each study that is not retired. #}
{% macro latest_releases() -%}
    (
        select releases.study, max(release) as release from {{ intercensal.public('releases') }} as releases
        group by releases.study
        having count(retired_at) = 0
    )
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
