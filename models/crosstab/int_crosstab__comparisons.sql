-- Each method's shares beside those of each sample, in the groups that the sample is given for.
-- An estimate that is summed over a group is taken to have no error.
-- One row per method, group and category. `term` is the sample's level and `area` the group. `direct` is the sample's share,
-- `size` its effective size, and `people` the group's estimated population.
{{ config(materialized='view') }}

with samples as (
    select
        study, level, coalesce(area, 'all') as area, {{ intercensal.category_of('labels') }} as category,
        sum(count) as effective_count
    from {{ ref('intercensal', 'int_crosstab__tables') }}
    where setting = 'samples'
    group by all
),

sizes as (
    select study, level, area, sum(effective_count) as size from samples group by all
),

-- Each area's group at every level, including the level 'all'.
members as (
    select study, area, level, label from {{ ref('intercensal', 'stg_areas') }}
    union all
    select study, area, 'all', 'all' from {{ ref('intercensal', 'stg_areas') }}
    where level = 'area'
),

-- Each method's counts, added up over the sampled groups.
sums as (
    select
        cells.study, cells.method, members.level, members.label as area, cells.category,
        sum(cells.estimate) as estimate,
        -- Multiplying by 0 leaves a null for a method that has no errors.
        if(members.level = 'area', max(cells.share_rmse) ** 2, 0 * max(cells.share_rmse)) as mse
    from {{ intercensal.cells_to_check('crosstab') }} as cells
    inner join members on cells.study = members.study and cells.area = members.area
    semi join sizes on members.study = sizes.study and members.level = sizes.level and members.label = sizes.area
    group by cells.study, cells.method, members.level, members.label, cells.category
)

select
    study, sums.method, level as term, area, category,
    sum(sums.estimate) over (partition by study, sums.method, level, area) as people,
    sums.estimate / people as estimate,
    sums.mse,
    coalesce(samples.effective_count, 0) / sizes.size as direct,
    sizes.size
from sums
inner join sizes using (study, level, area)
left join samples using (study, level, area, category)
where sizes.size > 0
qualify people > 0
