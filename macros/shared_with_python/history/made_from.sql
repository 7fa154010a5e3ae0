{#
    A subquery of each release's `made_from`: a JSON object of the studies that it read, with the release of each.
    `sources` is the history's table of that name. A bare `study` would clash with a parameter of the table macros.
#}
{% macro made_from(sources) -%}
    (
        select
            sources.study, release,
            '{' || array_to_string(list_sort(list(distinct to_json(source_study) || ': ' || source_release)), ', ') || '}'
                as made_from
        from {{ sources }} as sources
        group by sources.study, release
    )
{%- endmacro %}
