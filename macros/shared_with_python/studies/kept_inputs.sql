{#
    The inputs that the history keeps for each release. The table `inputs` lists them, and `input_cells` has the cells of
    each input once, under its fingerprint. Neither is ever published.
#}

{# The columns of `inputs`. `described` is what intake said of the input, as JSON. #}
{% macro input_columns() -%}
    input varchar, fingerprint varchar, described varchar
{%- endmacro %}


{# The columns of `input_cells` that name a cell. #}
{% macro input_keys() -%}
    area varchar, stratum varchar, category varchar, labels varchar[], period integer, cluster varchar, term varchar
{%- endmacro %}


{# The columns of `input_cells` that hold a cell's numbers. #}
{% macro input_figures() -%}
    count double, weighted double, total double, weighted_total double, variance double, matched double, census_only double,
    survey_only double, value double, error_variance double, design_variance double, variance_kept double,
    weight_concentration double, cluster_concentration double, cluster_concentration_kept double,
    suppressed double, unbounded double
{%- endmacro %}


{# All the columns of `input_cells` after the fingerprint. `shape` is the key of an outline in the table `shapes`. #}
{% macro input_cell_columns() -%}
    record varchar, {{ intercensal.input_keys() }}, label varchar, shape varchar, {{ intercensal.input_figures() }},
    count_errors float[], total_errors float[], fold_weights double[]
{%- endmacro %}


{#
    A subquery of the input, row and shape records among `records`, which has the columns of stg_intake, with the general
    columns `term`, `label`, `value` and `found` added. The history stores inputs in this form and their fingerprints are
    taken of it, so any change here would make every user's inputs count as changed. intake/kept.py maps the other way.
#}
{% macro in_kept_form(records) -%}
    (
        select
            *,
            case
                when record <> 'shape' then coalesce(attribute, covariate, coordinate)
                when area is not null then 'outline'
                when in_degrees then 'degrees'
                else 'plane'
            end as term,
            coalesce(name_and_origin, attribute_label, coordinate_system) as label,
            coalesce(covariate_value, coordinate_value, mean, rate, odds_ratio) as value,
            case
                when record = 'input' then roles || list_where(
                    ['design strata', 'replicate weights', 'holds estimates'],
                    [has_design_strata, has_replicate_weights, holds_estimates]
                )
            end as found
        from {{ records }}
        where record in ('input', 'row', 'shape')
    )
{%- endmacro %}


{# The JSON that the history keeps as `described`, from an input's record in the kept form. Its keys are fixed too. #}
{% macro kept_description() -%}
    to_json({
        'setting': setting, 'position': position, 'level': level, 'file': file, 'label': label, 'found': found,
        'traits': {
            'defines': traits.defines, 'may_lack': traits.may_lack, 'if_lacking': traits.if_lacking,
            'if_surplus': traits.if_surplus, 'population': traits.population, 'defines_jointly': traits.defines_jointly,
            'needs_strata': traits.needs_strata, 'is_sample': traits.is_sample,
            'is_proportion': traits.measure = 'proportion', 'is_mean': traits.measure = 'mean'
        }
    })
{%- endmacro %}


{#
    The body of the table macro compare_inputs: the figures and labels in which two releases' inputs differ.
    `stored` is the schema of the two tables, with its dot.
#}
{% macro select_compare_inputs(stored) %}
    with _inputs as (
        select inputs.* from {{ stored }}inputs as inputs
        where inputs.study = study_name and release in (from_release, to_release)
    ),

    _checked as (
        select
            coalesce(error(min(printf('No inputs are kept for release %d of "%s".', wanted::integer, study_name))), true)
                as is_known
        from (select unnest([from_release, to_release]) as wanted) where wanted not in (select release from _inputs)
    ),

    _changed as (
        select * from _inputs qualify count(*) over (partition by input, fingerprint) = 1 and from_release <> to_release
    ),

    _cells as (
        select
            _changed.release, input, area, stratum, coalesce(category, {{ intercensal.category_of('labels') }}) as category,
            period, cluster, term, coalesce(label, shape) as label, {{ intercensal.names_of(intercensal.input_figures()) }}
        from _changed inner join {{ stored }}input_cells as cells on _changed.fingerprint = cells.fingerprint
    ),

    _figures as (
        select * exclude (label) from (
            unpivot _cells on {{ intercensal.names_of(intercensal.input_figures()) }} into name figure value number
        )
        union all by name
        select release, input, area, stratum, category, period, cluster, term, 'label' as figure, label
        from _cells
        where label is not null
    )

    select * from (
        select
            study_name as study, input, area, stratum, category, period, cluster, term, figure,
            max(number) filter (release = from_release) as previous_value, max(number) filter (release = to_release) as value,
            max(label) filter (release = from_release) as previous_label, max(label) filter (release = to_release) as label
        from _figures
        group by input, area, stratum, category, period, cluster, term, figure
    )
    where previous_value is distinct from value or previous_label is distinct from label
    union all by name
    select study_name as study from _checked where not is_known
    order by all
{% endmacro %}
