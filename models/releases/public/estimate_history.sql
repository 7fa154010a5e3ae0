-- One row per method and cell of every public release. is_published marks the method that the release publishes.
-- depends_on: {{ ref('intercensal', 'int_releases__new') }}
select {{ intercensal.cell_columns() }}, is_published
from {{ intercensal.public_rows('estimates') }}
