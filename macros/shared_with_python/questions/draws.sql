{#
    How a release keeps the replicates behind its intervals, which are its draws.

    The history's table `packed_draws` has a row for each cell. Its draws are `lowest` plus `step` times each of `steps`.
    `part` says what they are of:
    - count, or share for a proportion whose population was not given;
    - rest, for the people who are outside a proportion's count;
    - mean, or log_mean for a mean whose errors are taken on its log.
    The table `draw_sets` has a row for each release. If the release has no draws, its `message` says why.
#}

{# `cell` numbers the rows of a study. `floor` is the least that a cell can be, in a coverage study. #}
{% macro packing_columns() -%}
    cell integer, part varchar, lowest double, step double, steps smallint[], floor double
{%- endmacro %}


{# The history's columns. It stores as `households` the population that weights a mean, or the households seen in a count. #}
{% macro packed_columns() -%}
    {{ intercensal.packing_columns() }}, households double
{%- endmacro %}


{#
    `multipliers` take a root mean square error to half an interval, as its bias rises from none to all of it.
    is_bounded says that each area's total is the same in every draw, and has_places that the model lets neighbours err together.
#}
{% macro draw_set_columns() -%}
    confidence double, multipliers double[], is_bounded boolean, has_places boolean
{%- endmacro %}


{# One row for each draw of each cell of the current releases. `stored` is the prefix of the history's tables. #}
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


{# The prefix of the history's tables, as a view in the warehouse must write it. #}
{% macro stored_draws() -%}
    {{ intercensal.history(in_view=true) }}.
{%- endmacro %}
