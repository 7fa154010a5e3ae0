-- The association structure of each proxy: its logs, with area and category effects removed (equation 1 of the GSPREE paper).
-- One row per row of int_composition__proxies. filled_count is the count with a stand-in for a zero. Each table is taken alone:
-- one proxy, which `position` numbers, in one stratum and period, or summed over strata if is_pooled.
select
    * exclude (zero_fill),
    {{ intercensal.interaction('filled_count', 'area', 'category', ['study', 'position', 'is_pooled', 'stratum', 'period']) }}
        as interaction
from {{ ref('intercensal', 'int_composition__proxies') }}
