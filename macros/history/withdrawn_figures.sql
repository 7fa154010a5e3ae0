{# Recognises the figures of a withdrawn release in a new fit, whatever has happened to its files and settings. #}

{#
    Those of `releases` (study, release) whose estimates this build gives again: in all the cells that both have, or under
    other labels. Their intervals may differ.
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
