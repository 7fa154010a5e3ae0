-- The association structure of each proxy: its logs, with area and category effects removed (equation 1 of the GSPREE paper).
select
    * exclude (zero_fill),
    {{ intercensal.interaction('filled_count', 'area', 'category', ['study', 'position', 'is_pooled', 'stratum', 'period']) }}
        as interaction
from {{ ref('intercensal', 'int_composition__proxies') }}
