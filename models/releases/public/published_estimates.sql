-- depends_on: {{ ref('intercensal', 'int_protection__cells') }}
{{ intercensal.published('estimates') }}
