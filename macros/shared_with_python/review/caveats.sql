{#
    What readers are told about a release. A release rests on the releases of other studies that it read, which the history
    table `sources` lists. `states` is a relation of the release states.
#}

{# A select of the rows of the public table `releases`. `metadata` is the history table of titles, descriptions and units. #}
{% macro described_releases(states, sources, metadata) -%}
    with _states as (select * from {{ states }})

    select
        states.study, states.release, released_at, reason, published_method, fingerprint, package_version, settings, kind,
        retired_at, made_from, status, note, public_from, withdrawn_at, is_current,
        nullif(concat_ws(' ', undermined.caveat, outdated.caveat), '') as caveat,
        title, description, unit, metadata.sources
    from _states as states
    left join {{ metadata }} as metadata on states.study = metadata.study and states.release = metadata.release
    left join {{ intercensal.made_from(sources) }} as made on states.study = made.study and states.release = made.release
    left join {{ intercensal.resting_on_withdrawn('_states', sources) }} as undermined
        on states.study = undermined.study and states.release = undermined.release
    left join {{ intercensal.resting_on_replaced('_states', sources) }} as outdated
        on states.study = outdated.study and states.release = outdated.release
{%- endmacro %}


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


{# The releases that rest on a withdrawn one, each with a caveat that says so. #}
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


{# The current releases that rest on one which a later public release has replaced, each with a caveat that says so. #}
{% macro resting_on_replaced(states, sources) -%}
    (
        select
            resting.study, resting.release,
            array_to_string(list_sort(list(printf(
                'It was made from release %d of %s, which release %d has replaced, so the two studies may disagree.',
                source_release, source_study, replacing.release
            ))), ' ') as caveat
        from {{ intercensal.all_sources(sources) }} as resting
        semi join {{ states }} as later on resting.study = later.study and resting.release = later.release and later.is_current
        semi join {{ states }} as earlier
            on resting.source_study = earlier.study and resting.source_release = earlier.release and earlier.is_public
        inner join {{ states }} as replacing
            on resting.source_study = replacing.study and resting.source_release < replacing.release and replacing.is_current
        group by resting.study, resting.release
    )
{%- endmacro %}
