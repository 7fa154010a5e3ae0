-- The problems of levels that do not nest, and of areas that lack a centre or a group that the others have.
-- One row per problem. In stg_areas, `label` is an area's group at a `level`, and every area has a row at the level 'area'.
{{ config(materialized='view') }}

with areas as (
    select * from {{ ref('intercensal', 'stg_areas') }}
    where label is not null
),

nestings as (
    select study, (settings -> 'nesting')::varchar[] as nesting from {{ ref('intercensal', 'stg_studies') }}
),

-- The levels of the setting `nesting`. The smallest groups have the rank 0.
levels as (
    select study, unnest(nesting) as level, unnest(range(len(nesting))) as rank from nestings
),

nested as (
    select areas.*, levels.rank from areas
    inner join levels on areas.study = levels.study and areas.level = levels.level
),

-- Each group with each larger group that it overlaps, and an area that they share.
pairs as (
    select
        smaller.study, smaller.level, smaller.label, larger.level as larger_level, larger.label as larger_label,
        min(smaller.area) as area
    from nested as smaller
    inner join nested as larger on smaller.study = larger.study and smaller.area = larger.area and smaller.rank < larger.rank
    group by all
),

-- A message names at most three of the larger groups.
first_pairs as (
    select * from pairs
    qualify row_number() over (partition by study, level, label, larger_level order by larger_label) <= 3
),

-- The groups that lie in more than one group of a larger level.
split_groups as (
    select
        study, level, label, larger_level,
        string_agg('"' || larger_label || '" (the area "' || area || '")', ' and ' order by larger_label) as places
    from first_pairs
    group by study, level, label, larger_level
    having count(*) > 1
),

studies as (
    select study, uses_neighbours from {{ ref('intercensal', 'stg_intake') }}
    where record = 'study'
),

-- The last input that gives centres, in each study that has any.
locating as (
    select study, arg_max(inputs.input, inputs.position) as input, bool_or(studies.uses_neighbours) as uses_neighbours
    from {{ ref('intercensal', 'stg_inputs') }} as inputs
    inner join studies using (study)
    where inputs.setting in ('areas', 'boundaries') and list_has_any(inputs.roles, ['longitude', 'x'])
    group by study
)

select
    study, 'areas' as input, null::bigint as line, 'error' as severity, 'not_nested' as code,
    format(
        'puts the {} "{}" in more than one {}: {}. That is so of {:,} in all. ',
        level, min(label), larger_level, arg_min(places, label), count(*)
    ) || 'nesting lists the smallest groups first, and each must lie within one of the next. '
    || 'If groups in different places share a name, give them codes.' as message
from split_groups
group by study, level, larger_level

union all

select
    areas.study, 'areas', null, 'warning', 'no_place',
    'gives no ' || levels.level || ' for the area ' || {{ intercensal.listed('areas.area') }}
    || '. Each is estimated without the effect of a ' || levels.level || '.'
from areas
inner join levels on areas.study = levels.study
inner join {{ ref('intercensal', 'stg_inputs') }} as inputs
    on levels.study = inputs.study and list_contains(inputs.may_lack, levels.level)
anti join nested on areas.study = nested.study and areas.area = nested.area and levels.level = nested.level
where areas.level = 'area'
group by areas.study, levels.level

union all

select
    areas.study, locating.input, null, 'warning', 'no_place',
    if(locating.input = 'areas', 'gives no coordinates', 'has no usable shape')
    || ' for the area ' || {{ intercensal.listed('areas.area') }}
    || if(locating.uses_neighbours, '. Each is estimated without its neighbours.', '. Each is left off the map.')
from areas
inner join locating on areas.study = locating.study
anti join {{ ref('intercensal', 'stg_centres') }} as centres on areas.study = centres.study and areas.area = centres.area
where areas.level = 'area'
group by areas.study, locating.input, locating.uses_neighbours
