{# The table macros that a warehouse and a published copy store, such as estimates_as_of. #}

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
