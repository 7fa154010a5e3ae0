{# What readers must be told of a release that rests on other studies. These macros take tables, as those in states.sql do. #}

{# Each release with every release that it was made from, directly or through others. #}
{% macro all_sources(sources) -%}
    (
        with recursive resting as (
            select sources.study, sources.release, sources.source_study, sources.source_release
            from {{ sources }} as sources
            union
            select sources.study, sources.release, resting.source_study, resting.source_release
            from {{ sources }} as sources
            inner join resting on sources.source_study = resting.study and sources.source_release = resting.release
        )

        select * from resting
    )
{%- endmacro %}


{% macro resting_on_withdrawn(states, sources) -%}
    (
        select
            resting.study, resting.release,
            'It rests on ' || array_to_string(list_sort(list('release ' || source_release || ' of ' || source_study)), ' and ')
            || ', which was withdrawn.' as caveat
        from {{ intercensal.all_sources(sources) }} as resting
        semi join {{ states }} as earlier
            on resting.source_study = earlier.study and resting.source_release = earlier.release and earlier.status = 'withdrawn'
        group by resting.study, resting.release
    )
{%- endmacro %}


{# The current releases that were made from one which a later public release has replaced. #}
{% macro resting_on_replaced(states, sources) -%}
    (
        select
            resting.study, resting.release,
            array_to_string(list_sort(list(printf(
                'It was made from release %d of %s, which release %d has replaced, so the two studies may disagree.',
                source_release, source_study, replacing.release
            ))), ' ') as caveat
        from {{ intercensal.all_sources(sources) }} as resting
        semi join {{ states }} as own on resting.study = own.study and resting.release = own.release and own.is_current
        semi join {{ states }} as earlier
            on resting.source_study = earlier.study and resting.source_release = earlier.release and earlier.is_public
        inner join {{ states }} as replacing
            on resting.source_study = replacing.study and resting.source_release < replacing.release and replacing.is_current
        group by resting.study, resting.release
    )
{%- endmacro %}
