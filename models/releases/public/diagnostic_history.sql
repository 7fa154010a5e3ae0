-- depends_on: {{ ref('intercensal', 'int_releases__new') }}
select study, release, method, area, stratum, category, period, statistic, term, value
from {{ intercensal.public_rows('diagnostics') }}
