-- Each area's odds ratios between two dimensions, in the published table and the true one. Without the setting odds_ratio,
-- these are the first two dimensions, and each label is set against the first in alphabetical order.
-- One row per area and cell outside the base row and column. `category` names the cell, and `term` the base cell.
-- `chosen` is the setting odds_ratio: two dimensions, each with its labels, the base first. `pair` starts with the two in use.
with studies as (
    select
        study,
        (settings -> 'dimensions')::varchar[] as dimensions,
        try_cast(settings -> 'odds_ratio' as map (varchar, varchar[])) as chosen,
        list_filter(dimensions, lambda dimension: chosen is null or map_contains(chosen, dimension)) as pair
    from {{ ref('intercensal', 'stg_accepted_studies') }}
    where kind = 'crosstab'
),

fitted as not materialized (
    select * from {{ ref('intercensal', 'int_results__fitted') }}
),

-- The published method's cells and the true ones, each with its list of labels, one for each dimension.
counts as (
    select cells.study, cells.method, cells.area, names.labels, 'odds_ratio' as statistic, cells.estimate as count
    from fitted as cells
    inner join fitted as names on cells.study = names.study and cells.category = names.category and names.record = 'labels'
    semi join fitted as choices on cells.study = choices.study and cells.method = choices.method and choices.record = 'study'
    where cells.record = 'cell' and cells.level is null
    union all
    select study, null, area, labels, 'true_odds_ratio', count
    from {{ ref('intercensal', 'stg_rows') }}
    where setting = 'truth'
),

-- Each area's table, added up over all but those two dimensions.
two_way as (
    select
        counts.study, counts.method, counts.statistic, counts.area,
        {% for side in ['row', 'column'] %}
            counts.labels[list_position(studies.dimensions, studies.pair[{{ loop.index }}])] as {{ side }}_label,
            studies.chosen[studies.pair[{{ loop.index }}]] as chosen_{{ side }}s,
        {% endfor %}
        sum(counts.count) as count
    from counts
    inner join studies on counts.study = studies.study and len(studies.pair) >= 2
    group by all
),

with_bases as (
    select
        *,
        coalesce(chosen_rows[1], min(row_label) over (partition by study)) as base_row,
        coalesce(chosen_columns[1], min(column_label) over (partition by study)) as base_column
    from two_way
    where coalesce(list_contains(chosen_rows, row_label) and list_contains(chosen_columns, column_label), true)
)

select
    study, method, statistic, area,
    {{ intercensal.category_of('[row_label, column_label]') }} as category,
    {{ intercensal.category_of('[base_row, base_column]') }} as term,
    -- The cell times the base cell, over the cell of its row in the base column and that of its column in the base row.
    count * max(count) filter (row_label = base_row and column_label = base_column) over (partition by study, statistic, area)
    / nullif(max(count) filter (column_label = base_column) over (partition by study, statistic, area, row_label), 0)
    / nullif(max(count) filter (row_label = base_row) over (partition by study, statistic, area, column_label), 0) as value
from with_bases
qualify row_label <> base_row and column_label <> base_column and value is not null
