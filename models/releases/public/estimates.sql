select {{ intercensal.cell_columns() }}
from {{ intercensal.public('candidate_estimates') }}
where is_published
