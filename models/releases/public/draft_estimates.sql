-- Each draft's cells beside those of the current release. Cells are matched by period only in a study over time. In any
-- other study the period labels a whole release, so next year's cell stands beside this year's.
-- depends_on: {{ ref('intercensal', 'int_releases__new') }}
with states as (
    select * from {{ intercensal.states_in(intercensal.history(in_view=true)) }}
),

-- Each draft that awaits approval, with its study's current release, if there is one.
pairs as (
    select
        drafts.study, drafts.release, shown.release as current_release,
        {{ intercensal.has_census_period('drafts.settings') }}
        or {{ intercensal.has_census_period('shown.settings') }} as is_series
    from states as drafts
    left join states as shown on drafts.study = shown.study and shown.is_current
    where drafts.is_awaiting and not drafts.is_retired
),

-- The published method's cells in both. A study without categories is always over time.
cells as (
    select
        cells.* exclude (release), pairs.release, pairs.current_release, cells.release = pairs.release as is_draft,
        if(cells.category is null or pairs.is_series, cells.period, null) as matched_period
    from {{ intercensal.history('estimates', in_view=true) }} as cells
    inner join pairs on cells.study = pairs.study and cells.release in (pairs.release, pairs.current_release)
    where cells.is_published
)

select
    study, release,
    max(method) filter (is_draft) as method,
    area, arg_max(area_name, is_draft) as area_name, stratum, category, arg_max(period, is_draft) as period,
    {% for name in intercensal.names_of(intercensal.cell_figures()).split(', ') %}
        max({{ name }}) filter (is_draft) as {{ name }},
    {% endfor %}
    current_release,
    max(estimate) filter (not is_draft) as current_estimate,
    max(estimate) filter (is_draft) - current_estimate as change,
    max(share) filter (not is_draft) as current_share
from cells
group by study, release, current_release, area, stratum, category, matched_period
