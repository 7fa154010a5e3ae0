-- One row per change in a cell or total, in every public release.
-- depends_on: {{ ref('intercensal', 'int_releases__new') }}
select study, release, {{ intercensal.names_of(intercensal.change_columns()) }}
from {{ intercensal.public_rows('changes') }}
