{#
    Releases live in private tables that dbt does not materialise, so no flag or project setting can rebuild them.
    A table that is absent counts as empty. `shapes` has each outline once, and `input_cells` each input once, under the
    release that first used it.
#}

{# Each table's columns after study and release. #}
{% macro history_columns() %}
    {% set cell = intercensal.cell_keys() ~ ', ' ~ intercensal.cell_figures() %}
    {{ return({
        'estimates': cell ~ ', is_published boolean',
        'totals': cell ~ ', level varchar',
        'parameters': 'method varchar, stratum varchar, parameter varchar, term varchar, value double, std_error double',
        'diagnostics': 'method varchar, area varchar, stratum varchar, category varchar, period integer,
            statistic varchar, term varchar, value double',
        'warnings': intercensal.problem_columns(),
        'releases': 'released_at timestamp, reason varchar, published_method varchar, fingerprint varchar,
            package_version varchar, settings varchar, kind varchar,
            inputs_fingerprint varchar, settings_fingerprint varchar, code_fingerprint varchar',
        'changes': intercensal.change_columns(),
        'areas': intercensal.area_columns(),
        'censuses': 'area varchar, stratum varchar, category varchar, count double, total double',
        'explanations': 'area varchar, stratum varchar, category varchar, period integer, ' ~ intercensal.step_columns(),
        'coordinate_systems': 'in_degrees boolean, definition varchar',
        'shapes': 'shape varchar, outline blob',
        'refits': 'fingerprint varchar, inputs_fingerprint varchar, settings_fingerprint varchar, code_fingerprint varchar',
        'acts': 'position integer, act varchar, acted_at timestamp, effective_at timestamp, note varchar',
        'inputs': intercensal.input_columns(),
        'input_cells': 'fingerprint varchar, ' ~ intercensal.input_cell_columns(),
        'protected_cells': 'rule varchar, ' ~ cell ~ ', level varchar',
        'words': 'title varchar, description varchar, unit varchar, sources varchar',
        'protections': 'rule varchar',
        'withheld': 'withhold_below double, withhold_cv_above double, level varchar, area varchar, stratum varchar,
            category varchar, period integer',
        'sources': 'input varchar, source_study varchar, source_release integer',
        'draw_sets': 'method varchar, message varchar, ' ~ intercensal.draw_set_columns(),
        'packed_draws': 'area varchar, area_name varchar, stratum varchar, category varchar, period integer, estimate double,
            sample_size double, is_outlying boolean, ' ~ intercensal.packed_columns(),
    }) }}
{% endmacro %}


{# A private table, or with none their schema. Views name it without the database, so that they survive renaming the file. #}
{% macro history(table=none, in_view=false, database=none) -%}
    {% if not in_view %}{{ intercensal.quoted_name(database or this.database) }}.{% endif -%}
    {{ intercensal.quoted_name(target.schema ~ '_intercensal_history') }}{% if table %}.{{ intercensal.stored_name(table) }}{% endif %}
{%- endmacro %}


{% macro stored_name(table) -%}
    {{ 'all_' if table in intercensal.screened_tables() }}{{ table }}
{%- endmacro %}


{# Its rows that readers may have, for a view. #}
{% macro public_rows(table) -%}
    {{ intercensal.history(in_view=true) }}.{{ table }}
{%- endmacro %}


{# Each study's standing release, with the fingerprints of the last fit that gave its figures. #}
{% macro standing_releases(history=none) -%}
    {%- set history = history or intercensal.history() -%}
    (
        select
            study, release,
            {%- for name in ['fingerprint', 'inputs_fingerprint', 'settings_fingerprint', 'code_fingerprint'] %}
            coalesce(refits.{{ name }}, states.{{ name }}) as {{ name }},
            {%- endfor %}
            {{ intercensal.words_as_list() }} as words,
            -- What a reviewer has seen changes only by a new draft.
            {{ intercensal.has_review('settings') }} or not is_public as has_fixed_words,
            -- Only the newest releases keep their draws. One that stands again is refitted, to get them back.
            (study, release) in (select (study, release) from {{ history }}.draw_sets) as is_whole
        from {{ intercensal.states_in(history) }} as states
        left join {{ history }}.refits using (study, release)
        left join {{ history }}.words using (study, release)
        where is_standing
    )
{%- endmacro %}


{# Whether a row of stg_studies asks for just what a row of standing_releases has. #}
{% macro stands(study, standing) -%}
    coalesce(
        {{ study }}.fingerprint = {{ standing }}.fingerprint
        and (not {{ standing }}.has_fixed_words or {{ study }}.words is not distinct from {{ standing }}.words),
        false
    )
{%- endmacro %}


{% macro word_names() %}
    {{ return(intercensal.names_of(intercensal.history_columns()['words']).split(', ')) }}
{% endmacro %}


{% macro words_as_list() -%}
    [{{ intercensal.word_names() | join(', ') }}]
{%- endmacro %}


{# Another public model, named without the database for the same reason as above, and whole under --empty. #}
{% macro public(model) -%}
    {{ ref('intercensal', model).include(database=false).render() }}
{%- endmacro %}


{# The current release of each study. #}
{% macro latest_releases() -%}
    (select releases.study, releases.release from {{ intercensal.public('releases') }} as releases where releases.is_current)
{%- endmacro %}


{# The rows of a public history that belong to those releases. #}
{% macro latest(model) -%}
    select history.*
    from {{ intercensal.public(model) }} as history
    inner join {{ intercensal.latest_releases() }} as latest
        on history.study = latest.study and history.release = latest.release
{%- endmacro %}


{# The areas of those releases. One that 1.0.0 cut has only the names in its estimates. #}
{% macro area_lookup(stored) -%}
    with own as (
        select * from {{ stored }} semi join {{ intercensal.latest_releases() }} as latest using (study, release)
    )

    select * exclude (shape) from own
    union all by name
    select distinct study, release, area, area_name from {{ intercensal.public('estimates') }}
    where study not in (select study from own)
{%- endmacro %}
