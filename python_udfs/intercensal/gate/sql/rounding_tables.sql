-- One release's counts as two-way tables, in units of `round_to`. An area's own totals are the sums of its rounded cells.
-- A crosstab's table is each area's first dimension by the rest. Any other's is area by category.
with cells as (
    select
        number, estimate / round_to as units, method, level, area, stratum, period, category is null as is_total,
        if(has_dimensions and category is not null, area, '') as own_table,
        if(has_dimensions, split_part(category, ' | ', 1), '') as row_label,
        if(has_dimensions, array_to_string(list_slice(string_split(category, ' | '), 2, -1), ' | '), category) as column_label
    from figures
    where
        study = getvariable('study') and release = getvariable('release')
        and estimate is not null and level is distinct from 'area'
)

select
    number, units,
    dense_rank() over (order by method, level, stratum, period, is_total, own_table) - 1 as table_number,
    dense_rank() over (order by method, level, stratum, period, is_total, own_table, area, row_label) - 1 as row_number,
    dense_rank() over (order by method, level, stratum, period, is_total, own_table, column_label) - 1 as column_number
from cells
order by number
