{# Stores the fits of a build in the history. Each `releases` here is a relation with the columns study and release. #}

{#
    The hook of int_releases__new, which stores the fits that the model lists. It shares the model's transaction.
    A fit is_repeat if it gives an earlier release again, and is_withdrawn if that release was withdrawn. Every other fit
    now has a standing release: its study's latest that is approved or awaits approval.
#}
{% macro append_releases() %}
    {% if execute %}{% do adapter.ensure_transaction() %}{% endif %}
    {% set history = intercensal.history() %}
    {% set new_releases = '(select * from ' ~ this ~ ' where not is_repeat)' %}
    {% set standing_fits = '(select * from ' ~ this ~ ' where not is_withdrawn)' %}
    {{ intercensal.append_results(new_releases) }}
    {{ intercensal.append_shapes(new_releases) }}
    {{ intercensal.keep_inputs(new_releases) }}
    {{ intercensal.append_release_records(history, new_releases) }}
    {{ intercensal.withdraw_undermined_embargoes(history) }}
    {{ intercensal.replace_draws(standing_fits) }}
    {{ intercensal.replace_refits(this) }}
    {{ intercensal.replace_metadata(standing_fits) }}
    {{ intercensal.restore_retired_studies(this) }}
{% endmacro %}


{# The statements that append this build's figures, warnings, areas and sources under the new releases. #}
{% macro append_results(releases) -%}
    {% for table, rows in intercensal.new_rows().items() %}
    insert into {{ intercensal.history(table) }} by name
    select found.*, cut.release from ({{ rows }}) as found inner join {{ releases }} as cut on found.study = cut.study;
    {% endfor %}
{%- endmacro %}


{# The statement that appends the outlines of the new releases' areas, unless the history has them already. #}
{% macro append_shapes(releases) -%}
    insert into {{ intercensal.history('shapes') }} by name
    select distinct on (shape) found.study, cut.release, md5(found.outline) as shape, found.outline
    from {{ ref('intercensal', 'stg_intake') }} as found inner join {{ releases }} as cut on found.study = cut.study
    where found.outline is not null and md5(found.outline) not in (select shape from {{ intercensal.history('shapes') }});
{%- endmacro %}


{# The statements that record the fingerprints of each fit that repeated a release, so that the next build need not refit it. #}
{% macro replace_refits(fits) -%}
    delete from {{ intercensal.history('refits') }} where (study, release) in (select (study, release) from {{ fits }});
    insert into {{ intercensal.history('refits') }} by name
    select study, release, columns('fingerprint$') from {{ fits }} where is_repeat;
{%- endmacro %}


{# The statements that store a study's present metadata under its standing release, if it is among `fits` or is unchanged. #}
{% macro replace_metadata(fits) -%}
    {% set standing %}
    (
        select study, release from {{ intercensal.states_in(intercensal.history()) }}
        where is_standing and study in (
            select study from {{ fits }}
            union all
            select study from {{ ref('intercensal', 'stg_studies') }}
            where fingerprint is not null and not is_changed and withdrawn_release is null
        )
    )
    {% endset %}
    delete from {{ intercensal.history('words') }} where (study, release) in (select (study, release) from {{ standing }});
    insert into {{ intercensal.history('words') }} by name
    select study, release{% for name in intercensal.metadata_names() %}, metadata[{{ loop.index }}] as {{ name }}{% endfor %}
    from {{ standing }}
    inner join {{ ref('intercensal', 'stg_studies') }} using (study);
{%- endmacro %}


{# The statement that brings back each retired study that is among `fits` or is unchanged. A refused study stays retired. #}
{% macro restore_retired_studies(fits) -%}
    {% set returning %}
    (
        select study, release from {{ intercensal.states_in(intercensal.history()) }}
        where retired_at is not null and study in (
            select study from {{ fits }}
            union all
            select study from {{ ref('intercensal', 'stg_studies') }} where fingerprint is not null and not is_changed
        )
    )
    {% endset %}
    {{ intercensal.append_review_events(intercensal.history(), 'restore', returning) }}
{%- endmacro %}
