{# The rounded and withheld figures that a build stores, so that a view of them follows approvals and embargoes at once. #}

{# A hook that stores the cells in `this`. Its rows with no area list the releases, all of whose cells may be withheld. #}
{% macro keep_protected_cells() %}
    {% set new = this ~ ' anti join ' ~ intercensal.history('protections') ~ ' using (study, release, rule)' %}
    insert into {{ intercensal.history('protected_cells') }} by name select * from {{ new }} where area is not null;
    insert into {{ intercensal.history('protections') }} by name select study, release, rule from {{ new }} where area is null;
{% endmacro %}


{# The rows of `estimates` or `totals` as they may be published. A study has none until its figures are stored under its rule. #}
{% macro published(model) -%}
    {%- set columns = intercensal.cell_columns() ~ (', level' if model == 'totals' else '') -%}
    with rules as (
        select * from {{ intercensal.rules_of(intercensal.states_in(intercensal.history(in_view=true)), intercensal.latest_releases()) }}
        where rule is not null
    )

    select {{ columns }} from {{ intercensal.public(model) }} anti join rules using (study)
    union all
    select {{ columns }} from {{ intercensal.history('protected_cells', in_view=true) }} semi join rules using (study, release, rule)
    where level is {{ 'not ' if model == 'totals' }}null
{%- endmacro %}
