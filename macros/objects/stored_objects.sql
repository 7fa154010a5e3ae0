{#
    The studies' views and the table macros, whose names or arguments a dbt model cannot express. They name tables without a
    schema, which DuckDB resolves beside the view, so `intercensal publish` can use the same text.
#}

{# The hook of the model `estimates`, which makes them all in its schema. It warns of each name that the user has taken. #}
{% macro create_stored_objects() %}
    {% if execute %}
        {% set schema = this.without_identifier().render() %}
        {{ intercensal.create_study_views(schema, intercensal.taken_beside(model)) }}
        {% set taken_macros = run_query(intercensal.users_macros(this.database, this.schema)).columns[0].values() %}
        {% for name in taken_macros if name in intercensal.table_macros() %}
            {{ log('Warning: ' ~ intercensal.name_is_taken(name), info=true) }}
        {% endfor %}
        {{ intercensal.create_table_macros(schema, intercensal.stored_draws(), taken_macros) }}
    {% endif %}
{% endmacro %}


{# The statements that make each study's view, unless its name is among the `taken` names. #}
{% macro create_study_views(schema, taken) %}
    {# Of two names that differ only in case, the one in this build comes last and keeps the view. #}
    {% set is_in_build = 'study in (select study from ' ~ ref('intercensal', 'stg_studies').render() ~ ')' %}
    {% set views = intercensal.settings_of_views(intercensal.history()) ~ ' order by ' ~ is_in_build ~ ', last_cut_at' %}
    {% for view in run_query(views) %}
        {% if ('study_' ~ view['study']) | lower in taken %}
            {{ log('Warning: ' ~ intercensal.name_is_taken('study_' ~ view['study']), info=true) }}
        {% else %}
            {{ intercensal.create_study_view(schema, view['study'], fromjson(view['settings']), view['about'], view['unit']) }}
        {% endif %}
    {% endfor %}
{% endmacro %}
