{#
    The populations behind a release's intervals. `packed_draws` has a row for each cell, whose draws are `lowest` plus
    `step` times each of `steps`. `part` is count, share for a trend that has no population, or rest for those who are
    not in a trend's count. For a mean it is mean or log_mean, and `households` is the area's total. `draw_sets` has a row for each release, with the reason in `message` if it has no draws.
#}

{% macro packed_columns() -%}
    cell integer, part varchar, lowest double, step double, steps smallint[], floor double, households double
{%- endmacro %}


{# `multipliers` take a root mean square error to half an interval, as its bias rises from none to all of it. #}
{% macro draw_set_columns() -%}
    confidence double, multipliers double[], is_bounded boolean, has_places boolean
{%- endmacro %}


{# The statements that give `releases` the draws of this build. Of the study's others, only the current and embargoed keep theirs. #}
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
    select study, release, method, message, {{ intercensal.names_of(intercensal.draw_set_columns()) }}
    from {{ fitted }} inner join (select study, release from {{ releases }}) using (study)
    where record = 'draw_set';
    insert into {{ intercensal.history('packed_draws') }} by name
    select
        study, release, area, area_name, stratum, category, period, estimate, sample_size,
        coalesce(is_outlying, false) as is_outlying, {{ intercensal.names_of(intercensal.packed_columns()) }}
    from {{ fitted }}
    inner join (select study, release from {{ releases }}) using (study)
    left join (
        select study, area, label as area_name from {{ ref('intercensal', 'stg_areas') }} where level = 'area_name'
    ) using (study, area)
    left join {{ intercensal.outlying_areas() }} using (study, area)
    where record = 'draws';
{% endmacro %}


{# `stored` is what stands before the names of those two tables. #}
{% macro unpacked_draws(stored) -%}
    select
        study, release, area, stratum, category, period,
        unnest(range(1, len(steps) + 1))::integer as draw,
        (lowest + step * unnest(steps)) / unit as value
    from (
        select packed.*, case when packed.part = 'share' then packed.estimate + rest.estimate else 1 end as unit
        from {{ stored }}packed_draws as packed
        semi join {{ intercensal.latest_releases() }} as latest using (study, release)
        left join (select study, area, period, estimate from {{ stored }}packed_draws where part = 'rest') as rest
            on packed.study = rest.study and packed.area = rest.area and packed.period = rest.period
        where packed.part <> 'rest'
    )
    where unit > 0
{%- endmacro %}


{% macro stored_draws() -%}
    {{ intercensal.history(in_view=true) }}.
{%- endmacro %}
