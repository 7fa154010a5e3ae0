{# One row per cell of each study's current release, by its published method. #}
-- depends_on: {{ ref('intercensal', 'releases') }}
-- depends_on: {{ ref('intercensal', 'estimate_history') }}
-- depends_on: {{ ref('intercensal', 'stg_studies') }}
select {{ intercensal.cell_columns() }}
from {{ intercensal.public('candidate_estimates') }}
where is_published
