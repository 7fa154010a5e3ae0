-- One row per input, axis and label, with whether that input defines the axis: whether its labels are the study's.
-- An axis is the areas, the strata, the categories or a crosstab's dimension. An input with a level has its areas on the
-- axis that is named after that level.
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

crosstab_cells as (
    select study, input, labels, min(line) as line from cells
    where labels is not null
    group by all
),

-- A crosstab's cell has a list of `labels`, in the order of the setting `dimensions`.
by_axis as (
    select * from distinct_labels

    union all

    select tables.study, tables.input, unnest((studies.settings -> 'dimensions')::varchar[]), unnest(tables.labels), tables.line
    from crosstab_cells as tables
    inner join {{ ref('intercensal', 'stg_studies') }} as studies on tables.study = studies.study
),

labels as (
    select
        inputs.study,
        inputs.input,
        inputs.setting,
        by_axis.label,
        if(by_axis.axis = 'area', coalesce(inputs.level, 'area'), by_axis.axis) as axis,
        by_axis.axis = 'area' and coalesce(inputs.level, 'area') <> 'area' as is_group,
        min(by_axis.line) as line,
        -- The input with the lowest precedence defines the axis. Inputs that do so jointly tie, after all the others.
        if(
            list_contains(inputs.defines, by_axis.axis) and not is_group,
            if(inputs.defines_jointly, 1e9, inputs.position),
            null
        ) as precedence
    from by_axis
    inner join {{ ref('intercensal', 'stg_inputs') }} as inputs
        on by_axis.study = inputs.study and by_axis.input = inputs.input
    -- The label '' stands for no stratum, or for a dimension that is summed over.
    where by_axis.label <> ''
    group by all
)

select
    * exclude (precedence),
    coalesce(precedence = min(precedence) over (partition by study, axis), false) as defines_axis
from labels
