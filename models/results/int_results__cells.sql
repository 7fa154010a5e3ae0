-- One row per method and cell, and one per total of the published method, with its area's name, CV and grade of quality.
-- `level` is null for a cell. For a total it is 'area', a level of larger areas, or 'all'. So a row is of a single area where
-- its level is null or 'area', and only such a row has a name or can be outlying.
{{ config(materialized='view') }}

select
    cells.study, cells.method, cells.level, cells.area, cells.stratum, cells.category, cells.period,
    {{ intercensal.names_of(intercensal.fitted_figures()) }},
    cells.sample_size,
    if(coalesce(cells.level, 'area') = 'area', names.label, null) as area_name,
    cells.method = choices.method as is_published,
    {{ intercensal.grades('cells') }}
from {{ ref('intercensal', 'int_results__fitted') }} as cells
inner join {{ ref('intercensal', 'int_results__choices') }} as choices on cells.study = choices.study
left join {{ ref('intercensal', 'stg_areas') }} as names
    on cells.study = names.study and cells.area = names.area and names.level = 'area_name'
left join {{ intercensal.outlying_areas() }} as outlying
    on cells.study = outlying.study and cells.area = outlying.area and coalesce(cells.level, 'area') = 'area'
where cells.record = 'cell'
