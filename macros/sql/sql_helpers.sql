{# Small pieces of SQL that models of every step use. #}

{% macro text_literal(value) -%}
    '{{ value | replace("'", "''") }}'
{%- endmacro %}


{% macro quoted_name(name) -%}
    "{{ name | replace('"', '""') }}"
{%- endmacro %}


{#
    A sum that does not depend on the order of the rows, as a parallel sum of doubles does in its last bits. It adds the
    whole parts and the fractions apart, each as integers. With `over`, it is a window function.
#}
{% macro exact_sum(value, over='') -%}
    (
        sum(floor({{ value }})) {{ over }}
        + (sum((({{ value }} - floor({{ value }})) * 2 ** 52)::bigint) {{ over }})::double / 2 ** 52
    )
{%- endmacro %}


{# An aggregate for a message, which quotes the first eight labels that meet `where` and counts the rest. #}
{% macro listed(label, where='true') -%}
    (
        '"' || array_to_string(min({{ label }}, 8) filter (where {{ where }}), '", "') || '"'
        || if(count(*) filter (where {{ where }}) > 8, format(' and {:,} more', count(*) filter (where {{ where }}) - 8), '')
    )
{%- endmacro %}


{# A select of no rows with the given columns and types, to start a union that may have no other part. #}
{% macro no_rows(columns) -%}
    select
    {%- for column in columns.split(',') %}
        null::{{ column.split()[1] }} as {{ column.split()[0] }}{{ ',' if not loop.last }}
    {%- endfor %}
    where false
{%- endmacro %}


{# The columns and types of a problem, after its study. #}
{% macro problem_columns() -%}
    input varchar, severity varchar, code varchar, message varchar, file varchar, line bigint
{%- endmacro %}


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
