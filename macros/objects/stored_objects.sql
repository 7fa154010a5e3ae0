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


{#
    Each table macro's name, with its parameters and its select. `stored` is the prefix of the names of the history's tables.
    A published copy has no inputs and no drafts, so it lacks the macros for reviewers.
#}
{% macro table_macros(stored='', is_copy=false) %}
    {% set for_reviewers = {} if is_copy else {
        'compare_inputs': ['study_name, from_release, to_release', intercensal.select_compare_inputs(stored)],
        'explain_revision': ['study_name, from_release, to_release', intercensal.select_explain_revision(stored)],
        'release_log': ['study_name', intercensal.select_release_log(stored)],
    } %}
    {% set cells = intercensal.public('estimate_history') if is_copy else stored ~ 'all_estimates' %}
    {{ return(dict(for_reviewers, **{
        'estimates_as_of': ['moment', intercensal.select_estimates_as_of(cells, stored)],
        'compare_releases': ['study_name, from_release, to_release', intercensal.select_compare_releases()],
        'group_estimates': [
            'study, area_groups, category_groups := null',
            intercensal.select_group_estimates(stored, 'study', 'area_groups', 'category_groups'),
        ],
        'compare_areas': ['study, first, second', intercensal.select_compare_areas(stored, 'study', 'first', 'second')],
        'area_ranks': ['study, category := null', intercensal.select_area_ranks(stored, 'study', 'category')],
        'probability_above': [
            'study, category, share', intercensal.select_probability_above(stored, 'study', 'category', 'share'),
        ],
    })) }}
{% endmacro %}


{# The statements that make and mark the table macros in a schema, except those whose names are `taken`. #}
{% macro create_table_macros(schema, stored, taken=[], is_copy=false) %}
    {% for name, (parameters, select) in intercensal.table_macros(stored, is_copy).items() if name not in taken %}
    create or replace macro {{ schema }}.{{ name }}({{ parameters }}) as table {{ select }};
    comment on macro table {{ schema }}.{{ name }} is '{{ intercensal.mark() }}';
    {% endfor %}
{% endmacro %}
