-- The census's association structure, in the two forms that the hierarchical model has slopes on. They differ from the
-- interaction of the GSPREE paper in that a filled zero has no part in the mean of its area or its category.
-- One row per census cell. `share` is its share of its area and stratum, with zeros filled. It is_possible unless it is a
-- structural zero, and is_unknown if it was suppressed or its area was empty. docs/methods/hierarchical.md has the formulas.
with cells as (
    select *, count > 0 and is_possible and not is_unknown as is_seen
    from {{ ref('intercensal', 'int_composition__census_cells') }}
),

-- Each log share, less its category's mean over the areas where the category was seen: known, possible and above zero.
departures as (
    select
        *,
        coalesce(ln(share) - {{ intercensal.exact_mean('if(is_seen, ln(share), null)', 'over in_category') }}, 0) as departure,
        if(is_seen, departure, 0) as seen_departure,
        -- For a known and possible zero, how far it lies below its category's mean, and at least 1. For any other cell, 0.
        if(is_possible and not (is_seen or is_unknown), greatest(-departure, 1), 0) as zero_gap
    from cells
    window in_category as (partition by study, is_closing, stratum, category)
),

-- A zero takes the lowest departure that its category has in any area.
floored as (
    select *, if(zero_gap > 0, min(seen_departure) over in_category, seen_departure) as floored_departure
    from departures
    window in_category as (partition by study, is_closing, stratum, category)
)

select
    study, is_closing, stratum, area, category, count, is_unknown, is_seen, zero_gap,
    -- The first form takes off the area's share-weighted departure, and the second the area's plain mean.
    if(is_seen, departure - {{ intercensal.exact_sum('share * seen_departure', 'over in_area') }}, 0) as centred_interaction,
    floored_departure - {{ intercensal.exact_mean('floored_departure', 'over in_area') }} as floored_interaction
from floored
window in_area as (partition by study, is_closing, stratum, area)
