-- One row per problem of inputs that do not fit together, whatever the study's kind.
-- An axis is the areas, the strata, the categories, a crosstab's dimension, or a level of larger areas.
with inputs as (
    select * from {{ ref('intercensal', 'stg_inputs') }}
),

labels as (
    select * from {{ ref('intercensal', 'stg_labels') }}
),

areas as (
    select * from {{ ref('intercensal', 'stg_areas') }}
),

-- The study's labels on each axis, with the input that they come from as `source`.
expected as (
    select study, axis, label, min(input) as source from labels where defines_axis group by all
    union
    select study, level, label, 'areas' from areas where level not in ('area', 'area_name') and label is not null
),

input_axes as (
    select distinct study, input, axis from labels
),

expected_by_input as (
    select input_axes.input, expected.*
    from input_axes
    inner join expected on input_axes.study = expected.study and input_axes.axis = expected.axis
),

-- For each input and axis, the labels that it has beyond the study's and those that it lacks, as text for a message.
-- After the full join, `source` is null for a label that the study lacks, and `setting` for one that the input lacks.
differences as (
    select
        study,
        input,
        axis,
        min(source) as source,
        bool_or(is_group) or axis = 'area' as is_area,
        count(setting) filter (source is not null) as in_both,
        min(line) filter (source is null) as line,
        {{ intercensal.listed('label', 'source is null') }} as extra,
        {{ intercensal.listed('label', 'setting is null') }} as lacked
    from labels
    full join expected_by_input using (study, input, axis, label)
    group by study, input, axis
),

-- The input's traits say which of those differences are errors. if_lacking is what follows if it lacks a label: refuse,
-- unsampled, unscored, unnamed or ignore. if_surplus is what follows if it has an extra area: refuse, leave_out, pool or
-- ignore.
judged as (
    select
        inputs.*,
        differences.* exclude (study, input),
        if(inputs.if_surplus = 'ignore', null, differences.extra) as surplus,
        -- A lookup of names may lack some areas, but not all of them.
        differences.lacked is not null
        and (inputs.if_lacking = 'refuse' or (inputs.if_lacking = 'unnamed' and differences.in_both = 0)) as lack_is_error,
        -- An extra label is an error on any axis but the areas, and there too if no area matches.
        surplus is not null
        and (not differences.is_area or differences.in_both = 0 or inputs.if_surplus = 'refuse') as surplus_is_error
    from differences
    inner join inputs on differences.study = inputs.study and differences.input = inputs.input
    where differences.source is not null
),

-- The levels at which every area needs a group.
required_levels as (
    select distinct lookup.study, lookup.attribute as level
    from {{ ref('intercensal', 'stg_rows') }} as lookup
    inner join inputs on lookup.study = inputs.study and lookup.input = inputs.input
    where
        lookup.setting = 'areas' and lookup.attribute not in ('', 'area_name')
        and not list_contains(inputs.may_lack, lookup.attribute)
),

problems as (
    select
        study, input, line,
        'error' as severity,
        if(is_area and surplus is null, 'missing_area', 'label_mismatch') as code,
        concat_ws(
            ', and ',
            'lacks the ' || axis || ' ' || lacked || ', which ' || source || ' has',
            'has the ' || axis || ' ' || surplus || ', which ' || source || ' lacks'
        ) || '. Match them with  recode:  or add the missing rows. '
        || 'Drop rows with  exclude:  only if their people are in none of the totals.' as message
    from judged
    where lack_is_error or surplus_is_error

    union all

    select
        study, input, line, 'warning', 'area_left_out',
        'has the ' || axis || ' ' || surplus || ', which ' || source || ' lacks. '
        || if(if_surplus = 'pool', 'Those rows count only toward the national table.', 'Those rows are left out.')
    from judged
    where surplus is not null and not (lack_is_error or surplus_is_error)

    union all

    select
        study, input, null, 'warning', if(if_lacking = 'unsampled', 'not_sampled', 'not_covered'),
        'has no row for the ' || axis || ' ' || lacked || '. ' || case
            when if_lacking = 'unnamed' then 'Those areas have no name.'
            when if_lacking = 'unscored' then if(is_area, 'Those areas are not scored.', 'Its true count is taken as zero.')
            when is_area then 'Those estimates rest on the other inputs.'
            else 'It counts as having no respondents.'
        end
    from judged
    where lacked is not null and if_lacking <> 'ignore' and not (lack_is_error or surplus_is_error)

    union all

    select
        study, input, null, 'error', 'missing_column',
        'has no stratum column, but other inputs have one. '
        || 'Add it, name it with  columns: {stratum: ...}  or add the others up with  sum_over:'
    from inputs
    where
        needs_strata and not list_contains(roles, 'stratum')
        and study in (select study from labels where axis = 'stratum' and setting <> 'truth')

    union all

    select
        areas.study, 'areas', null, 'error', 'missing_group',
        'gives no ' || wanted.level || ' for the area ' || {{ intercensal.listed('areas.area') }}
        || '. Every area of the study needs one.'
    from areas
    inner join required_levels as wanted on areas.study = wanted.study
    anti join areas as given
        on areas.study = given.study and areas.area = given.area and wanted.level = given.level and given.label is not null
    where areas.level = 'area'
    group by areas.study, wanted.level

    union all

    select * from {{ ref('intercensal', 'stg_sample_problems') }}

    union all

    select * from {{ ref('intercensal', 'stg_growth_problems') }}

    union all

    select * from {{ ref('intercensal', 'stg_place_problems') }}
)

{{ intercensal.described_problems('problems') }}
