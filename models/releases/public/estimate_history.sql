-- depends_on: {{ ref('intercensal', 'int_releases__new') }}
select {{ intercensal.cell_columns() }}, is_published
from {{ intercensal.public_rows('estimates') }}
