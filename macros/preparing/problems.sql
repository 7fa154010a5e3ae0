{# Pieces of the models that find each kind's problems. #}

{# A subquery of a staging model's rows, for the studies of one kind that are to be fitted. #}
{% macro of_kind(model, kind) -%}
    (
        select * from {{ ref('intercensal', model) }}
        where study in (select study from {{ ref('intercensal', 'stg_accepted_studies') }} where kind = '{{ kind }}')
    )
{%- endmacro %}


{#
    A select of finished problems, from rows of (study, input, severity, code, message, line). It adds the input's file,
    and starts each message with the study and the input, as in "tenure: survey (survey.csv, line 4)".
#}
{% macro described_problems(problems) -%}
select
    problems.study,
    problems.input,
    problems.severity,
    problems.code,
    problems.study || ': ' || concat_ws(
        ' ', regexp_replace(inputs.name_and_origin, '\)$', coalesce(', line ' || problems.line, '') || ')'), problems.message
    ) as message,
    inputs.file,
    problems.line::bigint as line
from {{ problems }} as problems
left join {{ ref('intercensal', 'stg_inputs') }} as inputs on problems.study = inputs.study and problems.input = inputs.input
{%- endmacro %}


{# A label for a message, followed by its stratum if the study has any. #}
{% macro with_stratum(label) -%}
    {{ label }} || if(stratum = '', '', ', stratum ' || stratum)
{%- endmacro %}
