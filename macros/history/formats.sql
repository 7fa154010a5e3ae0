{#
    The format of the history, and the hooks that check it before a build. The command line runs the same check.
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


{# Under dbt: refuses a newer format, and creates or migrates the history. It starts a transaction, which the caller commits. #}
{% macro check_and_migrate(database) %}
    {% set history_schema = intercensal.history_schema() %}
    {% set known = intercensal.names_in_schema(run_query, database, history_schema) %}
    {% set version = intercensal.stored_format(run_query, intercensal.history(database=database), known) %}
    {% set refusal = intercensal.format_refusal(version, 'This warehouse') %}
    {% if refusal %}{{ exceptions.raise_compiler_error(refusal) }}{% endif %}
    {% set models = intercensal.public_models() %}
    {% set public_schemas = models | map(attribute='schema') | unique | list %}
    {% set has_comments = (models[0].config.get('persist_docs') or {}).get('relation', false) %}
    {% do adapter.ensure_transaction() %}
    {% do intercensal.migrate(run_query, database, history_schema, public_schemas, has_comments) %}
{% endmacro %}


{#
    The hook of the first model, which makes the history ready for a build. It also remakes the view of the release states,
    so that the view has this version's definition. No other model of the package is running yet, so that is safe.
#}
{% macro open_history() %}
    {% if execute %}
        {% do intercensal.check_and_migrate(this.database) %}
        {{ intercensal.create_release_states(intercensal.history()) }}
    {% endif %}
{% endmacro %}


{# A hook that makes the history ready when the selection leaves out the first model, as one with --defer may. #}
{% macro open_history_if_left_out() %}
    {% if execute and 'model.intercensal.stg_request' not in selected_resources %}
        {% do intercensal.check_and_migrate(this.database) %}
    {% endif %}
{% endmacro %}
