{#
    The statements that give the `releases` (study, release) the draws of this build.
    Of a study's other releases, only the current one and any that is embargoed keep their draws.
#}
{% macro replace_draws(releases) %}
    {% set fitted = ref('intercensal', 'int_results__fitted') %}
    {% for table in ['packed_draws', 'draw_sets'] %}
    delete from {{ intercensal.history(table) }}
    where study in (select study from {{ releases }}) and (study, release) not in (
        select (study, release) from {{ intercensal.states_in(intercensal.history()) }} anti join {{ releases }} using (study, release)
        where is_latest_public or status = 'approved' and is_embargoed
    );
    {% endfor %}
    insert into {{ intercensal.history('draw_sets') }} by name
    select study, release, method, why_no_draws as message, {{ intercensal.names_of(intercensal.draw_set_columns()) }}
    from {{ fitted }} inner join (select study, release from {{ releases }}) using (study)
    where record = 'draw_set';
    insert into {{ intercensal.history('packed_draws') }} by name
    select
        study, release, area, area_name, stratum, category, period, estimate, sample_size,
        coalesce(is_outlying, false) as is_outlying, {{ intercensal.names_of(intercensal.packing_columns()) }},
        coalesce(population, households_seen) as households
    from {{ fitted }}
    inner join (select study, release from {{ releases }}) using (study)
    left join (
        select study, area, label as area_name from {{ ref('intercensal', 'stg_areas') }} where level = 'area_name'
    ) using (study, area)
    left join {{ intercensal.outlying_areas() }} using (study, area)
    where record = 'draws';
{% endmacro %}
