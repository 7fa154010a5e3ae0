-- One row per area of each changed study, with its name, groups, centre and the key of its shape.
-- stg_areas has a row for each area and level. Its `label` is the area's code at the level 'area', its name at 'area_name', and
-- its group, such as its county, at any other.
{{ config(materialized='view') }}

with labels as (
    select * from {{ ref('intercensal', 'stg_areas') }}
    where label is not null
),

-- The levels at which some group has several areas.
levels as (
    select
        study, level, count(distinct label) as groups,
        coalesce(list_contains((settings -> 'roll_up')::varchar[], level), false) as is_in_roll_up,
        coalesce(list_contains((settings -> 'nesting')::varchar[], level), false) as is_in_nesting
    from labels
    inner join {{ ref('intercensal', 'stg_studies') }} using (study)
    where level not in ('area', 'area_name')
    group by all
    having count(distinct label) < count(*)
),

-- Each study's larger areas are its smallest groups among the levels in roll_up, or else in nesting, or else of any level.
larger_levels as (
    select study, arg_max(level, (is_in_roll_up, is_in_nesting, groups, level)) as level from levels
    group by study
),

areas as (
    select
        labels.study,
        labels.area,
        max(labels.label) filter (labels.level = 'area_name') as area_name,
        max(larger_levels.level) as larger_level,
        max(labels.label) filter (labels.level = larger_levels.level) as larger_area,
        -- The area's group at each level, as a JSON object with its keys in order.
        '{' || array_to_string(list_sort(
            list(to_json(labels.level) || ': ' || to_json(labels.label)) filter (labels.level not in ('area', 'area_name'))
        ), ', ') || '}' as groups
    from labels
    left join larger_levels on labels.study = larger_levels.study
    group by labels.study, labels.area
)

select
    areas.*,
    -- A longitude is wrapped into the range from -180 to 180.
    if(centres.in_degrees, round((centres.x + 540) % 360 - 180, 7), null) as longitude,
    if(centres.in_degrees, centres.y, null) as latitude,
    if(centres.in_degrees, null, centres.x) as x,
    if(centres.in_degrees, null, centres.y) as y,
    md5(shapes.outline) as shape
from areas
left join {{ ref('intercensal', 'stg_centres') }} as centres on areas.study = centres.study and areas.area = centres.area
left join {{ ref('intercensal', 'stg_intake') }} as shapes
    on areas.study = shapes.study and areas.area = shapes.area and shapes.record = 'shape'
