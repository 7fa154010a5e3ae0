{# The dbt operations that record a review event, as in: dbt run-operation intercensal.approve --args '{study: NAME}' #}

{% macro approve(study, note=none, at=[], release=none) %}
    {# An `at` that is given but left empty arrives as none. It must be refused, and so the default is something else. #}
    {% set time = none if at == [] else (at or '') %}
    {% do intercensal.run_review_operation('approve', study, release, note, time) %}
{% endmacro %}


{% macro withdraw(study, release, note) %}
    {% do intercensal.run_review_operation('withdraw', study, release, note) %}
{% endmacro %}


{% macro retire(study, note=none) %}
    {% do intercensal.run_review_operation('retire', study, none, note) %}
{% endmacro %}


{# Migrates the history if it needs that and records the event, in one transaction. Then it logs the outcome. #}
{% macro run_review_operation(event, study, release=none, note=none, at=none) %}
    {% set releases = ref('intercensal', 'releases') %}
    {% do run_query('use ' ~ releases.without_identifier()) %}
    {% do intercensal.check_and_migrate(releases.database) %}
    {% set outcome = intercensal.record_review_event(
        run_query, fromjson, releases.database, intercensal.history_schema(), releases.schema,
        event, study | string, release, note, at
    ) %}
    {% if outcome['refusal'] %}{{ exceptions.raise_compiler_error(outcome['refusal']) }}{% endif %}
    {% do adapter.commit() %}
    {% for line in outcome['lines'] %}{{ log(line, info=true) }}{% endfor %}
{% endmacro %}
