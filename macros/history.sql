{#
    Releases live in private tables that dbt does not materialise, so no flag or project setting can rebuild them.
    Their columns are format 1. A later format adds its migration to open_history.
#}

{% macro format_version() %}
    {{ return(1) }}
{% endmacro %}


{% macro history_columns() %}
    {% set cell = 'method varchar, area varchar, area_name varchar, stratum varchar, category varchar, period integer,
        estimate double, estimate_rmse double, estimate_lower double, estimate_upper double,
        share double, share_rmse double, share_lower double, share_upper double,
        cv double, quality varchar, sample_size double' %}
    {{ return({
        'estimates': cell ~ ', is_published boolean',
        'totals': cell ~ ', level varchar',
        'parameters': 'method varchar, stratum varchar, parameter varchar, term varchar, value double, std_error double',
        'diagnostics': 'method varchar, area varchar, stratum varchar, category varchar, period integer,
            statistic varchar, term varchar, value double',
        'warnings': 'input varchar, severity varchar, code varchar, message varchar, file varchar, line bigint',
        'releases': 'released_at timestamp, reason varchar, published_method varchar, fingerprint varchar,
            package_version varchar, settings varchar, kind varchar,
            inputs_fingerprint varchar, settings_fingerprint varchar, code_fingerprint varchar',
    }) }}
{% endmacro %}


{# A private table. Views name it without the database, so that they survive renaming the file. #}
{% macro history(table=none, in_view=false) -%}
    {% if not in_view %}{{ intercensal.quoted_name(this.database) }}.{% endif -%}
    {{ intercensal.quoted_name(target.schema ~ '_intercensal_history') }}{% if table %}.{{ table }}{% endif %}
{%- endmacro %}


{# Refuses a newer format, and creates the tables of a new warehouse. #}
{% macro open_history() %}
    {% if execute %}
        {% set known = run_query(
            "select 1 from duckdb_tables() where table_name = 'format' and database_name = "
            ~ intercensal.text_literal(this.database) ~ " and schema_name = "
            ~ intercensal.text_literal(target.schema ~ '_intercensal_history')
        ) %}
        {% if known | length %}
            {% set version = run_query('select max(version) from ' ~ intercensal.history('format'))[0][0] %}
            {% if version > intercensal.format_version() %}
                {{ exceptions.raise_compiler_error(
                    'This warehouse has format ' ~ version ~ ', and this version of intercensal knows formats up to '
                    ~ intercensal.format_version() ~ '. Nothing was changed. Upgrade intercensal.'
                ) }}
            {% endif %}
        {% else %}
            create schema if not exists {{ intercensal.history() }};
            {% for table, columns in intercensal.history_columns().items() %}
            create table {{ intercensal.history(table) }} (study varchar, release integer, {{ columns }});
            {% endfor %}
            create table {{ intercensal.history('format') }} as select {{ intercensal.format_version() }} as version;
        {% endif %}
    {% endif %}
{% endmacro %}


{# Appends the releases that `this` lists. As a hook it shares the model's transaction: all of it lands, or none. #}
{% macro append_releases() %}
    {% set sources = {
        'estimates': "select * exclude (level) from " ~ ref('intercensal', 'int_results__cells') ~ " where level is null",
        'totals': "select * exclude (is_published) from " ~ ref('intercensal', 'int_results__cells') ~ " where level is not null",
        'parameters': "select study, method, stratum, name as parameter, term, value, std_error from "
            ~ ref('intercensal', 'int_results__fitted') ~ " where record = 'parameter'",
        'diagnostics': "select * from " ~ ref('intercensal', 'int_results__diagnostics'),
        'warnings': "select * from " ~ ref('intercensal', 'int_results__problems'),
    } %}
    {% for table, rows in sources.items() %}
    insert into {{ intercensal.history(table) }} by name
    select found.*, cut.release from ({{ rows }}) as found inner join {{ this }} as cut on found.study = cut.study;
    {% endfor %}
    insert into {{ intercensal.history('releases') }} by name select * from {{ this }};
{% endmacro %}


{# Another public model, named without the database for the same reason as above, and whole under --empty. #}
{% macro public(model) -%}
    {{ ref('intercensal', model).include(database=false).render() }}
{%- endmacro %}


{# The rows of a public history that belong to each study's latest release. #}
{% macro latest(model) -%}
    select history.*
    from {{ intercensal.public(model) }} as history
    inner join (select study, max(release) as release from {{ intercensal.public('releases') }} group by study) as latest
        on history.study = latest.study and history.release = latest.release
{%- endmacro %}


{% macro cell_columns() -%}
    study, release, method, area, area_name, stratum, category, period,
    estimate, estimate_rmse, estimate_lower, estimate_upper,
    share, share_rmse, share_lower, share_upper, cv, quality, sample_size
{%- endmacro %}
