-- One row per area whose centre is known: from `areas`, or else from its shape, if the two are in the same units.
{{ config(materialized='view') }}

with study_areas as (
    select study, area from {{ ref('intercensal', 'stg_areas') }}
    where level = 'area'
),

-- stg_rows has a row for each coordinate, so a centre needs two. It is_given if it comes from `areas`, and not from a shape.
centres as (
    select
        study, area,
        setting = 'areas' as is_given,
        bool_or(coordinate = 'longitude') as in_degrees,
        max(coordinate_value) filter (coordinate in ('longitude', 'x')) as x,
        max(coordinate_value) filter (coordinate in ('latitude', 'y')) as y
    from {{ ref('intercensal', 'stg_rows') }}
    semi join study_areas using (study, area)
    where coordinate_value is not null
    group by all
    having count(*) = 2
)

select study, area, in_degrees, x, y
from centres
qualify
    -- A study keeps the units of its given centres, if it has any. An area keeps its given centre before that of its shape.
    in_degrees = arg_max(in_degrees, is_given) over (partition by study)
    and is_given = max(is_given) over (partition by study, area)
