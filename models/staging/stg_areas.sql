-- Each study's areas: one row at the level 'area', and one for each group that the area belongs to.
-- `label` is the area's code at the level 'area', its name at 'area_name', and its group at any other level, such as county.
-- The study's areas are those of the input that defines that axis. The input `areas` gives each further column as an attribute.
with areas as (
    select distinct study, label as area
    from {{ ref('intercensal', 'stg_labels') }}
    where axis = 'area' and defines_axis
)

select study, area, 'area' as level, area as label
from areas

union all

select areas.study, areas.area, lookup.attribute as level, lookup.attribute_label as label
from areas
inner join {{ ref('intercensal', 'stg_rows') }} as lookup on areas.study = lookup.study and areas.area = lookup.area
where lookup.setting = 'areas' and lookup.attribute not in ('', 'area')
