{#
    Records review events. Each is one row of the history table `acts`, whose column `act` says what happened. A person asks
    for approve, withdraw or retire. A build records draft, release and restore.
#}

{#
    Records the event that a person asks for, and updates the last build's warnings and the study's view. The dbt operations
    and the command line both run this, inside a transaction. `query` is a function that runs SQL and returns its rows, and
    `parse_json` one that reads JSON. `release`, `note` and `at`, the end of an embargo, may each be none.

    Returns a mapping with the `refusal`, which is none if the event was recorded, and the `lines` to show the user.
#}
{% macro record_review_event(query, parse_json, database, history_schema, public_schema, event, study, release, note, at) %}
    {% set history = intercensal.qualified_name(database, history_schema) %}
    {% set public = intercensal.qualified_name(database, public_schema) %}
    {% set request = intercensal.review_request(history, event, study, release, note, at) %}

    {% set refusal = query(intercensal.review_refusal(history, request))[0]['refusal'] %}
    {% if refusal %}{{ return({'refusal': refusal ~ ' Nothing was changed.', 'lines': []}) }}{% endif %}

    {# Retiring a retired study again records nothing. #}
    {% set to_record = '(from ' ~ request ~ " where not (act = 'retire' and is_retired))" %}
    {% do query(intercensal.append_review_events(history, event, to_record, note='note', effective_at='effective_at')) %}
    {% do query(intercensal.withdraw_undermined_embargoes(history)) %}
    {% do query(intercensal.replace_review_problems(history, public)) %}

    {% set taken = query(intercensal.users_tables(database, public_schema)) | map(attribute='name') | list %}
    {% if ('study_' ~ study) | lower not in taken %}
        {% do intercensal.refresh_study_view(query, parse_json, history, public, study) %}
    {% endif %}

    {% set lines = query(intercensal.review_outcome(history, study)) | map(attribute='line') | list %}
    {% set warnings = query(intercensal.stale_tables_warning(database, public_schema)) | map(attribute='line') | list %}
    {{ return({'refusal': none, 'lines': lines + warnings}) }}
{% endmacro %}


{#
    The statement that appends one `event` for each row of `releases`, a relation with the columns study and release. `note`
    and `effective_at` are expressions over that relation. By default an event has no note, and takes effect at once.
#}
{% macro append_review_events(history, event, releases, note='null', effective_at=none) -%}
    insert into {{ history }}.acts by name
    select
        study, release, coalesce(last_position, 0) + row_number() over (partition by study order by release) as position,
        '{{ event }}' as act, {{ intercensal.utc_now() }} as acted_at,
        {{ effective_at or intercensal.utc_now() }} as effective_at, {{ note }} as note
    from {{ releases }}
    left join (select study, max(position) as last_position from {{ history }}.acts group by study) using (study);
{%- endmacro %}


{# The statement that withdraws each embargoed release that rests on a withdrawn one, since it would publish those figures. #}
{% macro withdraw_undermined_embargoes(history) -%}
    {%- set states = intercensal.states_in(history) %}
    {%- set undermined %}
    (
        select * from {{ intercensal.resting_on_withdrawn(states, history ~ '.sources') }}
        semi join (select * from {{ states }} where status = 'approved' and is_embargoed) using (study, release)
    )
    {%- endset %}
    {{ intercensal.append_review_events(history, 'withdraw', undermined, note='caveat') }}
{%- endmacro %}
