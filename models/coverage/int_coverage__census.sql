-- The census, with each category's group and sex. A category with no group is a group by itself.
-- One row per stratum, area and category. simulated_population is the true count, and is null unless simulations draw from it.
{% set sex = '(males?|females?|men|women|m|f)' %}

with given as (
    select * from {{ intercensal.of_kind('stg_rows', 'coverage') }}
),

attributes as (
    select
        study,
        category,
        max(attribute_label) filter (attribute = 'category_group') as category_group,
        max(attribute_label) filter (attribute = 'sex') as sex
    from given
    where setting = 'categories'
    group by all
),

census_categories as (
    select distinct study, category from given
    where setting = 'census'
),

-- Without a sex column, a label such as "F 20-24" or "20-24 males" gives the sex.
categories as (
    select
        study,
        category,
        coalesce(attributes.category_group, category) as category_group,
        -- The label without a word for the sex at its start or end. What was taken off is the sex.
        regexp_replace(category, '^{{ sex }}(?:[ _:,-]+|$)|[ _:,-]+{{ sex }}$', '', 'i') as age,
        lower(coalesce(attributes.sex, if(age <> category, trim(replace(category, age, ''), ' _:,-'), null))) as sex_label,
        case
            when sex_label similar to 'm|males?|men' then 'male'
            when sex_label similar to 'f|females?|women' then 'female'
        end as sex
    from census_categories
    left join attributes using (study, category)
),

cells as (
    select
        given.study, given.stratum, given.area, given.category,
        coalesce(max(given.count) filter (given.setting = 'census'), 0) as count,
        max(given.count) filter (given.setting = 'truth' and (studies.settings ->> 'simulations') <> '0') as simulated_population
    from given
    inner join {{ ref('intercensal', 'stg_accepted_studies') }} as studies on given.study = studies.study
    semi join {{ ref('intercensal', 'stg_areas') }} as areas on given.study = areas.study and given.area = areas.area
    where given.setting = 'census' or (given.setting = 'truth' and (studies.settings ->> 'simulations') <> '0')
    group by all
)

select cells.*, categories.category_group, categories.age, categories.sex
from cells
inner join categories on cells.study = categories.study and cells.category = categories.category
