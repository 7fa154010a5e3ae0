-- Fails the build if a study was refused. It comes last, so that the other studies are released first.
{% for model in ['totals', 'parameters', 'diagnostics', 'revisions', 'int_releases__stored_objects'] %}
-- depends_on: {{ ref('intercensal', model) }}
{% endfor %}

select if(count(*) = 0, 'current', error(chr(10) || string_agg(message, chr(10) order by study, input, message))) as verdict
from {{ ref('intercensal', 'input_problems') }}
where severity = 'error'
