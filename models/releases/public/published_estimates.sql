-- The rows of `estimates`, rounded or withheld as the disclosure rules require.
-- depends_on: {{ ref('intercensal', 'int_protection__cells') }}
{{ intercensal.published('estimates') }}
