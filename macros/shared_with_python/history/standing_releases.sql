{#
    A study's standing release is the one that a build compares it with: its latest release that is approved, or is a draft
    which awaits approval. Its metadata are its title, description, unit and sources, which the column `metadata` lists.
#}

{#
    Each study's standing release, with the fingerprints of the last fit that gave its figures.

    has_fixed_metadata  Its metadata can change only by a new draft, because a reviewer sees them
    is_whole            It still has its draws. One that stands again may have lost them, and is then refitted to get them back
#}
{% macro standing_releases(history=none) -%}
    {%- set history = history or intercensal.history() -%}
    (
        select
            study, release,
            {%- for name in ['fingerprint', 'inputs_fingerprint', 'settings_fingerprint', 'code_fingerprint'] %}
            coalesce(refits.{{ name }}, states.{{ name }}) as {{ name }},
            {%- endfor %}
            {{ intercensal.metadata_as_list() }} as metadata,
            {{ intercensal.has_review('settings') }} or not is_public as has_fixed_metadata,
            (study, release) in (select (study, release) from {{ history }}.draw_sets) as is_whole
        from {{ intercensal.states_in(history) }} as states
        left join {{ history }}.refits using (study, release)
        left join {{ history }}.words using (study, release)
        where is_standing
    )
{%- endmacro %}


{#
    Whether a study's standing release still answers its request: the fingerprints are equal, and so are any fixed metadata.
    `study` is the alias of a row of stg_studies, and `standing` that of a row of standing_releases.
#}
{% macro stands(study, standing) -%}
    coalesce(
        {{ study }}.fingerprint = {{ standing }}.fingerprint
        and (not {{ standing }}.has_fixed_metadata or {{ study }}.metadata is not distinct from {{ standing }}.metadata),
        false
    )
{%- endmacro %}


{# The names of the columns of metadata. #}
{% macro metadata_names() %}
    {{ return(intercensal.names_of(intercensal.history_columns()['words']).split(', ')) }}
{% endmacro %}


{# An expression that gathers the columns of metadata into a list. #}
{% macro metadata_as_list() -%}
    [{{ intercensal.metadata_names() | join(', ') }}]
{%- endmacro %}
