{# Pieces of the public views that show each study's current release. A published copy uses them too, over its own tables. #}

{# The name of a public model, for use in another. It leaves out the database, and dbt's --empty does not empty it. #}
{% macro public(model) -%}
    {{ ref('intercensal', model).include(database=false).render() }}
{%- endmacro %}


{# The current release of each study. #}
{% macro latest_releases() -%}
    (select releases.study, releases.release from {{ intercensal.public('releases') }} as releases where releases.is_current)
{%- endmacro %}


{# A select of the current releases' rows in a public model that has every release, such as total_history. #}
{% macro latest(model) -%}
    select history.*
    from {{ intercensal.public(model) }} as history
    inner join {{ intercensal.latest_releases() }} as latest
        on history.study = latest.study and history.release = latest.release
{%- endmacro %}


{# A select of the current releases' areas. A release that 1.0.0 cut stored none, so its areas come from its estimates. #}
{% macro area_lookup(stored_areas) -%}
    with current_areas as (
        select * from {{ stored_areas }} semi join {{ intercensal.latest_releases() }} as latest using (study, release)
    )

    select * exclude (shape) from current_areas
    union all by name
    select distinct study, release, area, area_name from {{ intercensal.public('estimates') }}
    where study not in (select study from current_areas)
{%- endmacro %}
