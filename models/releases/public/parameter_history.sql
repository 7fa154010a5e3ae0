-- One row per fitted parameter of each method, in every public release.
-- depends_on: {{ ref('intercensal', 'int_releases__new') }}
select study, release, method, stratum, parameter, term, value, std_error
from {{ intercensal.public_rows('parameters') }}
