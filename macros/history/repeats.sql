{# Recognises a fit that gives an earlier release again. `releases` is a relation of (study, release), to compare with. #}

{#
    A select of the releases whose rows in one history table are those of this build. The new rows count +1 and the stored
    rows -1, so equal rows cancel. Figures may differ by one part in 10^9, as parallel sums do, and a warning may have moved
    to another line of its file.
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


{#
    A select of the releases whose estimates this build gives again, whatever their intervals. It finds a withdrawn release's
    figures after its files or settings have changed. Either the estimates agree in every cell that both have, or their sums
    of squares agree, which finds the same figures under other labels.
#}
{% macro with_same_estimates(releases) -%}
    with earlier as (
        select study, release, area, stratum, category, period, coalesce(estimate, share) as figure
        from {{ intercensal.history('estimates') }} semi join {{ releases }} using (study, release)
        where is_published
    ),

    present as (
        select study, area, stratum, category, period, coalesce(estimate, share) as figure
        from ({{ intercensal.new_rows()['estimates'] }}) semi join {{ releases }} using (study)
        where is_published
    )

    select earlier.study, earlier.release
    from earlier
    inner join present
        on
            earlier.study = present.study and earlier.area = present.area and earlier.stratum is not distinct from present.stratum
            and earlier.category is not distinct from present.category and earlier.period is not distinct from present.period
    group by earlier.study, earlier.release
    having bool_and(abs(earlier.figure - present.figure) <= 1e-6 * abs(earlier.figure))

    union

    select study, release
    from (select study, release, sum(figure ** 2) as earlier_squares from earlier group by study, release)
    inner join (select study, sum(figure ** 2) as present_squares from present group by study) using (study)
    where abs(earlier_squares - present_squares) <= 1e-12 * earlier_squares
{%- endmacro %}
