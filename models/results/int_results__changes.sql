-- One row per cell or total of the published method, period, and earlier period that its change is measured from.
-- `since` is 'census' or 'previous'. In a fit's records of changes, `estimate` and `share` hold the changes in those figures,
-- and `level` is 'area' for a single area's cells and totals.
{{ config(materialized='view') }}

select
    changes.study, changes.method, changes.level, changes.area,
    if(changes.level = 'area', names.label, null) as area_name,
    changes.stratum, changes.category, changes.period,
    {% for fitted, name in [('estimate', 'change'), ('share', 'share_change')] %}
        changes.{{ fitted }} as {{ name }},
        changes.{{ fitted }}_rmse as {{ name }}_rmse,
        changes.{{ fitted }}_lower as {{ name }}_lower,
        changes.{{ fitted }}_upper as {{ name }}_upper,
        {{ intercensal.direction(fitted ~ '_lower', fitted ~ '_upper', fitted ~ '_rmse > 0') }} as {{ name }}_direction,
    {% endfor %}
    changes.since,
    changes.from_period
from {{ ref('intercensal', 'int_results__fitted') }} as changes
left join {{ ref('intercensal', 'stg_areas') }} as names
    on changes.study = names.study and changes.area = names.area and names.level = 'area_name'
where changes.record = 'change'
