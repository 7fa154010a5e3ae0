-- Lays out one release's counts as two-way tables, in units of `round_to`.
-- A crosstab has a table for each area: its first dimension by the others. Any other study's tables are area by category.
-- An area's totals are left out, because they become the sums of its rounded cells.
--
-- `figures` has a row for each cell or total of the releases that are rounded or withheld, by method and period. `number` is
-- its key. A cell has a null `level`, and a total within one area has 'area'. A null category is a sum over the categories.
-- `has_dimensions` marks a crosstab, whose category joins its labels with ' | '.
with cells as (
    select
        number, estimate / round_to as units, method, level, area, stratum, period, category is null as is_total,
        -- An empty string stands for a key that does not divide this study's tables or rows.
        if(has_dimensions and category is not null, area, '') as table_area,
        if(has_dimensions, split_part(category, ' | ', 1), '') as row_label,
        if(has_dimensions, array_to_string(list_slice(string_split(category, ' | '), 2, -1), ' | '), category) as column_label
    from figures
    where
        study = getvariable('study') and release = getvariable('release')
        and estimate is not null and level is distinct from 'area'
)

select
    number, units,
    dense_rank() over (order by method, level, stratum, period, is_total, table_area) - 1 as table_number,
    dense_rank() over (order by method, level, stratum, period, is_total, table_area, area, row_label) - 1 as row_number,
    dense_rank() over (order by method, level, stratum, period, is_total, table_area, column_label) - 1 as column_number
from cells
order by number
