{# Each release's tabulated inputs. `inputs` lists them, and `input_cells` has the cells of each fingerprint once. None is published. #}

{# `described` is what intake said of the input, as JSON. #}
{% macro input_columns() -%}
    input varchar, fingerprint varchar, described varchar
{%- endmacro %}


{% macro input_keys() -%}
    area varchar, stratum varchar, category varchar, labels varchar[], period integer, cluster varchar, term varchar
{%- endmacro %}


{% macro input_figures() -%}
    count double, weighted double, total double, weighted_total double, variance double, matched double, census_only double,
    survey_only double, value double, error_variance double, design_variance double, variance_kept double,
    weight_concentration double, cluster_concentration double, cluster_concentration_kept double, suppressed double, unbounded double
{%- endmacro %}


{# `shape` is the key of an outline in the table `shapes`. #}
{% macro input_cell_columns() -%}
    record varchar, {{ intercensal.input_keys() }}, label varchar, shape varchar, {{ intercensal.input_figures() }},
    count_errors float[], total_errors float[], fold_weights double[]
{%- endmacro %}


{# The statements that keep the inputs of the releases in `cut`. #}
{% macro keep_inputs(cut) %}
    {% set intake = ref('intercensal', 'stg_intake') %}
    insert into {{ intercensal.history('inputs') }} by name
    select
        study, release, input, input_fingerprints[input] as fingerprint,
        to_json({'setting': setting, 'position': position, 'level': level, 'file': file, 'label': label, 'found': found, 'traits': traits})
            as described
    from (select * from {{ intake }} where record = 'input') inner join {{ cut }} using (study);
    insert into {{ intercensal.history('input_cells') }} by name
    select study, release, fingerprint, {{ intercensal.names_of(intercensal.input_cell_columns()) }}
    from (select *, md5(outline) as shape from {{ intake }} where record in ('row', 'shape'))
    inner join (
        select distinct on (fingerprint) study, release, input, fingerprint
        from {{ intercensal.history('inputs') }} semi join {{ cut }} using (study, release)
        where fingerprint not in (select fingerprint from {{ intercensal.history('input_cells') }})
        order by study
    ) using (study, input);
{% endmacro %}


{# The figures and labels in which two releases' inputs differ. `stored` is what stands before the names of the two tables. #}
{% macro select_compare_inputs(stored) %}
    with _inputs as (
        select inputs.* from {{ stored }}inputs as inputs where inputs.study = study_name and release in (from_release, to_release)
    ),

    _checked as (
        select coalesce(error(min(printf('No inputs are kept for release %d of "%s".', wanted::integer, study_name))), true) as is_known
        from (select unnest([from_release, to_release]) as wanted) where wanted not in (select release from _inputs)
    ),

    _changed as (
        select * from _inputs qualify count(*) over (partition by input, fingerprint) = 1 and from_release <> to_release
    ),

    _cells as (
        select
            _changed.release, input, area, stratum, coalesce(category, {{ intercensal.category_of('labels') }}) as category, period,
            cluster, term, coalesce(label, shape) as label, {{ intercensal.names_of(intercensal.input_figures()) }}
        from _changed inner join {{ stored }}input_cells as cells on _changed.fingerprint = cells.fingerprint
    ),

    _figures as (
        select * exclude (label) from (
            unpivot _cells on {{ intercensal.names_of(intercensal.input_figures()) }} into name figure value number
        )
        union all by name
        select release, input, area, stratum, category, period, cluster, term, 'label' as figure, label from _cells where label is not null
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
