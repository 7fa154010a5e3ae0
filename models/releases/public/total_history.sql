-- One row per total of the published method, in every public release. `level` says which areas it is of.
-- depends_on: {{ ref('intercensal', 'int_releases__new') }}
select {{ intercensal.cell_columns() }}, level
from {{ intercensal.public_rows('totals') }}
