{#
    The format of the history, and the check of it that both a dbt build and the command line run.
    `query` is a function that runs SQL and returns its rows, such as dbt's run_query.
#}

{# The format that this version writes. #}
{% macro format_version() %}
    {{ return(2) }}
{% endmacro %}


{# The names of the tables and views in a schema. #}
{% macro names_in_schema(query, database, schema) %}
    {% set listing %}
    select table_name from information_schema.tables
    where (table_catalog, table_schema) = ({{ intercensal.text_literal(database) }}, {{ intercensal.text_literal(schema) }})
    {% endset %}
    {{ return(query(listing) | map(attribute='table_name') | list) }}
{% endmacro %}


{# The format of the history in the schema `history`, which holds the `known` tables. It is 0 if there is no history yet. #}
{% macro stored_format(query, history, known) %}
    {% if 'format' not in known %}{{ return(0) }}{% endif %}
    {{ return(query('select max(version) as version from ' ~ history ~ '.format')[0]['version']) }}
{% endmacro %}


{# The message that refuses a warehouse whose format is newer than this version knows, or none if the format is known. #}
{% macro format_refusal(version, warehouse_name) %}
    {% if version <= intercensal.format_version() %}{{ return(none) }}{% endif %}
    {{ return(
        warehouse_name ~ ' has format ' ~ version ~ ', and this version of intercensal knows formats up to '
        ~ intercensal.format_version() ~ '. It is untouched. Upgrade intercensal.'
    ) }}
{% endmacro %}
