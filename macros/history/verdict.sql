{# A select that fails with the messages of every refused study. #}
{% macro verdict(problems) -%}
select if(count(*) = 0, 'current', error(chr(10) || string_agg(message, chr(10) order by study, input, message))) as verdict
from {{ problems }}
where severity = 'error'
{%- endmacro %}


{# A hook for the end of a run. It fails as `verdict` does if the selection left out the last model, as +my_model does. #}
{% macro verdict_if_left_out(results) %}
    {% set ran = {} %}
    {% for result in (results if execute else []) if result.node.package_name == 'intercensal' %}
        {% do ran.update({result.node.name: result}) %}
    {% endfor %}
    {% if 'input_problems' in ran and ran['input_problems'].status == 'success' and 'int_releases__verdict' not in ran %}
        {{ intercensal.verdict(ran['input_problems'].node.relation_name) }}
    {% endif %}
{% endmacro %}
