{% macro text_literal(value) -%}
    '{{ value | replace("'", "''") }}'
{%- endmacro %}


{% macro quoted_name(name) -%}
    "{{ name | replace('"', '""') }}"
{%- endmacro %}


{# A parallel sum of doubles varies in its last bits. This one adds integers, so builds repeat exactly. #}
{% macro exact_sum(value, over='') -%}
    (
        sum(floor({{ value }})) {{ over }}
        + (sum((({{ value }} - floor({{ value }})) * 2 ** 52)::bigint) {{ over }})::double / 2 ** 52
    )
{%- endmacro %}


{# An aggregate that quotes the first labels and counts the rest, for a message. #}
{% macro listed(label, where='true') -%}
    (
        '"' || array_to_string(min({{ label }}, 8) filter (where {{ where }}), '", "') || '"'
        || case when count(*) filter (where {{ where }}) > 8 then format(' and {:,} more', count(*) filter (where {{ where }}) - 8) else '' end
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


{% macro problem_columns() -%}
    input varchar, severity varchar, code varchar, message varchar, file varchar, line bigint
{%- endmacro %}


{# The rows of a staging relation that belong to studies of one kind which are to be fitted. #}
{% macro of_kind(model, kind) -%}
    (
        select * from {{ ref('intercensal', model) }}
        where study in (select study from {{ ref('intercensal', 'stg_accepted_studies') }} where kind = '{{ kind }}')
    )
{%- endmacro %}


{# Rows of (study, input, severity, code, message, line) as problems whose message starts with the study and input. #}
{% macro described_problems(problems) -%}
select
    found.study,
    found.input,
    found.severity,
    found.code,
    found.study || ': ' || concat_ws(
        ' ', regexp_replace(inputs.described, '\)$', coalesce(', line ' || found.line, '') || ')'), found.message
    ) as message,
    inputs.file,
    found.line::bigint as line
from {{ problems }} as found
left join {{ ref('intercensal', 'stg_inputs') }} as inputs on found.study = inputs.study and found.input = inputs.input
{%- endmacro %}


{# A label for a message, followed by its stratum if the study has any. #}
{% macro with_stratum(label) -%}
    {{ label }} || if(stratum = '', '', ', stratum ' || stratum)
{%- endmacro %}
