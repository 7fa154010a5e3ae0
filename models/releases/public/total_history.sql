-- depends_on: {{ ref('intercensal', 'int_releases__new') }}
select {{ intercensal.cell_columns() }}, level
from {{ intercensal.public_rows('totals') }}
