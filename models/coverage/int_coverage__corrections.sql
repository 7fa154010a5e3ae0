-- The rates of overcount and the odds ratios of dependence. A key that an input lacks is ''.
-- One row per row of those two inputs. `rate` is the part of a census count that is in error. odds_ratio is that between being
-- found by the census and by the survey, and is 1 if they are independent.
{{ config(materialized='view') }}

select
    study, setting, stratum, coalesce(area, '') as area, coalesce(category, '') as category, rate, odds_ratio, line,
    sqrt(coalesce(error_variance, 0)) as standard_error
from {{ intercensal.of_kind('stg_rows', 'coverage') }}
where setting in ('overcount', 'dependence')
