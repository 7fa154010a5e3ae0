-- The labels that each input has on each axis, and whether that input defines the axis for its study.
-- The areas of an input with a level are on the axis named after that level.
with cells as (
    select * from {{ ref('intercensal', 'stg_rows') }}
),

distinct_labels as (
    select
        study,
        input,
        case when grouping(area) = 0 then 'area' when grouping(stratum) = 0 then 'stratum' else 'category' end as axis,
        coalesce(area, stratum, category) as label,
        min(line) as line
    from cells
    group by grouping sets ((study, input, area), (study, input, stratum), (study, input, category))  -- noqa: PRS
),

-- A crosstab's category holds one label for each dimension.
by_axis as (
    select
        distinct_labels.study,
        distinct_labels.input,
        distinct_labels.line,
        studies.kind = 'crosstab' and distinct_labels.axis = 'category' as is_dimension,
        unnest(
            if(is_dimension, (studies.settings -> 'dimensions')::varchar[], [distinct_labels.axis])
        ) as axis,
        unnest(if(is_dimension, string_split(distinct_labels.label, ' | '), [distinct_labels.label])) as label
    from distinct_labels
    inner join {{ ref('intercensal', 'stg_studies') }} as studies on distinct_labels.study = studies.study
),

labels as (
    select
        inputs.study,
        inputs.input,
        inputs.role,
        by_axis.label,
        if(by_axis.axis = 'area', coalesce(inputs.level, 'area'), by_axis.axis) as axis,
        by_axis.axis = 'area' and coalesce(inputs.level, 'area') <> 'area' as is_group,
        min(by_axis.line) as line,
        -- The earliest input defines an axis, but present totals define a composition's areas and strata.
        case
            when inputs.role in ('truth', 'areas', 'categories') or is_group then null
            when inputs.kind = 'composition' and inputs.role = 'area_totals' then -1
            when inputs.kind = 'composition' and by_axis.axis <> 'category' then null
            -- Without a census, a trend study has every area that its survey or its totals have.
            when inputs.kind = 'trend' and inputs.role in ('survey', 'area_totals') then 1
            when inputs.kind = 'trend' and inputs.role <> 'census' then null
            else inputs.position
        end as authority
    from by_axis
    inner join {{ ref('intercensal', 'stg_inputs') }} as inputs
        on by_axis.study = inputs.study and by_axis.input = inputs.input
    where by_axis.label <> ''
    group by all
)

select
    * exclude (authority),
    coalesce(authority = min(authority) over (partition by study, axis), false) as defines_axis
from labels
