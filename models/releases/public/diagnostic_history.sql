-- One row per diagnostic statistic of every public release.
-- depends_on: {{ ref('intercensal', 'int_releases__new') }}
select study, release, method, area, stratum, category, period, statistic, term, value
from {{ intercensal.public_rows('diagnostics') }}
