{#
    Those of `releases` (study, release) whose rows in a history table this build gives again.
    Figures may differ by one part in 10^9, as parallel sums do. A warning may have moved to another line.
#}
{% macro repeated_in(table, releases) -%}
    {%- set keys, figures = ['study'], [] %}
    {%- for column in intercensal.history_columns()[table].split(',') %}
        {%- set name, type = column.split() %}
        {%- if name == 'message' %}
            {%- do keys.append("regexp_replace(message, ', line [0-9]+[)]', ')')") %}
        {%- elif name != 'line' %}
            {%- do (figures if type == 'double' else keys).append(name) %}
        {%- endif %}
    {%- endfor %}
    select * from {{ releases }}
    where study not in (
        select study
        from (
            select *, 1 as side from ({{ intercensal.new_rows()[table] }}) semi join {{ releases }} using (study)
            union all by name
            select *, -1 as side from {{ intercensal.history(table) }} semi join {{ releases }} using (study, release)
        )
        group by {{ keys | join(', ') }}
        having
            sum(side) <> 0
            {%- for figure in figures %}
            or sum(if({{ figure }} is null, side, 0)) <> 0
            or abs(sum(side * {{ figure }})) > 1e-9 * greatest(max(abs({{ figure }})), 1)
            {%- endfor %}
    )
{% endmacro %}


{# Stores the fits that `this` lists. As a hook it shares the model's transaction: all of it lands, or none. #}
{% macro append_releases() %}
    {% if execute %}{% do adapter.ensure_transaction() %}{% endif %}
    {% set cut = '(select * from ' ~ this ~ ' where not is_repeat)' %}
    {% set standing = '(select * from ' ~ this ~ ' where not is_withdrawn)' %}
    {% for table, rows in intercensal.new_rows().items() %}
    insert into {{ intercensal.history(table) }} by name
    select found.*, cut.release from ({{ rows }}) as found inner join {{ cut }} as cut on found.study = cut.study;
    {% endfor %}
    insert into {{ intercensal.history('shapes') }} by name
    select distinct on (shape) found.study, cut.release, md5(found.outline) as shape, found.outline
    from {{ ref('intercensal', 'stg_intake') }} as found inner join {{ cut }} as cut on found.study = cut.study
    where found.outline is not null and md5(found.outline) not in (select shape from {{ intercensal.history('shapes') }});
    {{ intercensal.keep_inputs(cut) }}
    {{ intercensal.append_acts('draft', '(select study, release, why_held as note from ' ~ cut ~ ' where is_draft)') }}
    insert into {{ intercensal.history('releases') }} by name
    select study, release, {{ intercensal.names_of(intercensal.history_columns()['releases']) }} from {{ cut }};
    {{ intercensal.append_acts('release', '(select study, release from ' ~ cut ~ ' where not is_draft)') }}
    {{ intercensal.withdraw_undermined_embargoes(intercensal.history()) }}
    {{ intercensal.replace_draws(standing) }}
    delete from {{ intercensal.history('refits') }} where (study, release) in (select (study, release) from {{ this }});
    insert into {{ intercensal.history('refits') }} by name
    select study, release, columns('fingerprint$') from {{ this }} where is_repeat;
    {{ intercensal.replace_words(standing) }}
    {#- Building a retired study brings it back, unless the build refuses it. #}
    {% set returning %}
    (
        select study, release from {{ intercensal.states_in(intercensal.history()) }}
        where retired_at is not null and study in (
            select study from {{ this }}
            union all
            select study from {{ ref('intercensal', 'stg_studies') }} where fingerprint is not null and not is_changed
        )
    )
    {% endset %}
    {{ intercensal.append_acts('restore', returning) }}
{% endmacro %}


{# The statements that give each study's standing release the words for readers that the study has now. #}
{% macro replace_words(fitted) -%}
    {% set standing %}
    (
        select study, release from {{ intercensal.states_in(intercensal.history()) }}
        where is_standing and study in (
            select study from {{ fitted }}
            union all
            select study from {{ ref('intercensal', 'stg_studies') }}
            where fingerprint is not null and not is_changed and withdrawn_release is null
        )
    )
    {% endset %}
    delete from {{ intercensal.history('words') }} where (study, release) in (select (study, release) from {{ standing }});
    insert into {{ intercensal.history('words') }} by name
    select study, release{% for name in intercensal.word_names() %}, words[{{ loop.index }}] as {{ name }}{% endfor %}
    from {{ standing }}
    inner join {{ ref('intercensal', 'stg_studies') }} using (study);
{%- endmacro %}


{# The statement that records what a build did to some releases (study, release, and any note). #}
{% macro append_acts(act, releases) -%}
    insert into {{ intercensal.history('acts') }} by name
    select
        acted_on.*, coalesce(last_position, 0) + 1 as position, '{{ act }}' as act,
        {{ intercensal.utc_now() }} as acted_at, {{ intercensal.utc_now() }} as effective_at
    from {{ releases }} as acted_on
    left join (select study, max(position) as last_position from {{ intercensal.history('acts') }} group by study) using (study);
{%- endmacro %}
