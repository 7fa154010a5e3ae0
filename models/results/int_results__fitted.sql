-- What the fits of every kind returned, in one shape, for the studies that this build fitted.
-- `record` says what a row is: study, cell, change, labels, parameter, diagnostic, problem, draws or draw_set. Among the
-- records 'cell', one with a `level` is a total. The macro no_fitted_rows lists each record's columns.
{{ config(materialized='view') }}

with fitted as not materialized (
    {{ intercensal.no_fitted_rows() }}
    {{ intercensal.from_kinds('fit') }}
)

select * from fitted
where study in (select study from {{ ref('intercensal', 'int_results__choices') }})
