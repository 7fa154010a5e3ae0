{#
    One row per cell of either of two successive public releases, by the published method. A figure is null on the side that
    lacks the cell. A study without categories is always over time.
#}
-- How each published cell moved from one public release to the next.
with pairs as (
    select
        study, release,
        lag(release) over (partition by study order by release) as previous_release,
        lead(release) over (partition by study order by release) as next_release
    from (select distinct study, release from {{ intercensal.public('estimate_history') }} where is_published) as shown
),

-- Each release's cells appear twice: as themselves, and as the previous figures of the next release.
sides as (
    select
        study, release, area, area_name, stratum, category, period, estimate, share,
        cast(null as double) as previous_estimate,
        cast(null as double) as previous_share
    from {{ intercensal.public('estimate_history') }}
    inner join pairs using (study, release)
    where is_published and previous_release is not null

    union all

    select study, next_release, area, area_name, stratum, category, period, null, null, estimate, share
    from {{ intercensal.public('estimate_history') }}
    inner join pairs using (study, release)
    where is_published
)

-- Cells are matched by period only in a study over time. In any other study the period labels a whole release, so next
-- year's cell revises this year's.
select
    sides.study,
    sides.release,
    pairs.previous_release,
    sides.area,
    max(sides.area_name) as area_name,
    sides.stratum,
    sides.category,
    max(sides.period) as period,
    max(sides.previous_estimate) as previous_estimate,
    max(sides.estimate) as estimate,
    max(sides.estimate) - max(sides.previous_estimate) as change,
    max(sides.previous_share) as previous_share,
    max(sides.share) as share
from sides
inner join {{ intercensal.public('releases') }} as releases on sides.study = releases.study and sides.release = releases.release
inner join pairs on sides.study = pairs.study and sides.release = pairs.release
inner join {{ intercensal.public('releases') }} as earlier
    on pairs.study = earlier.study and pairs.previous_release = earlier.release
group by
    sides.study, sides.release, pairs.previous_release, sides.area, sides.stratum, sides.category,
    case
        when
            sides.category is null
            or {{ intercensal.has_census_period('releases.settings') }}
            or {{ intercensal.has_census_period('earlier.settings') }}
            then sides.period
    end
