{# A select of each study's fingerprints, from the records of stg_intake. Intake runs it too, on a study that another reads. #}
{% macro fingerprints(records) -%}
with intake as not materialized (
    select * from {{ records }}
),

-- A sum of hashes, so that the order of the rows does not matter.
contents as (
    select
        study,
        md5(sum(md5_number_lower(to_json([
            input, area, stratum, coalesce(category, {{ intercensal.category_of('labels') }}),
            period::varchar, cluster, term, label, found::varchar,
            [count, weighted, total, weighted_total, variance, matched, census_only, survey_only, value]::varchar
        ]) || if(list_count(design) = 0, '', design::varchar) || coalesce(md5(outline), source_release::varchar, ''))::hugeint)::varchar)
            as inputs_fingerprint
    from (
        select
            *,
            [
                error_variance, design_variance, variance_kept, weight_concentration, cluster_concentration,
                cluster_concentration_kept, suppressed, unbounded
            ] as design
        from intake
    )
    where record in ('input', 'row', 'shape')
    group by study
)

select
    intake.study,
    intake.kind,
    intake.settings,
    contents.inputs_fingerprint,
    intake.code_fingerprint,
    md5(intake.settings) as settings_fingerprint,
    md5(contents.inputs_fingerprint || md5(intake.settings) || intake.code_fingerprint) as fingerprint
from intake
left join contents on intake.study = contents.study
where intake.record = 'study'
{%- endmacro %}
