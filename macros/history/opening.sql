{# The hooks that make the history ready for a build. #}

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
