"""What the survey alone says of each area."""

import polars as pl
from scipy.special import ndtri

from intercensal.publishing.released import Released, same_keys


def direct_figures(study: Released) -> pl.DataFrame:
    """The survey's own figures with their intervals, which a study with a disclosure rule lacks."""
    z = float(ndtri((1 + study.settings.confidence) / 2))
    period = f"if({study.settings.over_time}, period, null) as period"
    given = f"""
        select area, stratum, category, {period}, statistic, value
        from {study.own("diagnostics")} where area is not null and coalesce(term, 'area') = 'area'
    """
    if not study.settings.is_mean:
        return study.query(f"with given as ({given}), {_shares(study, z, period)}")
    return study.query(f"""
        select
            * exclude (statistic, value), max(value) filter (statistic = 'direct_mean') as survey,
            {z} * max(value) filter (statistic = 'smoothed_std_error') as reach,
            survey - reach as survey_lower, survey + reach as survey_upper
        from ({given}) where statistic in ('direct_mean', 'smoothed_std_error')
        group by area, stratum, category, period
    """)


def _shares(study: Released, z: float, period: str) -> str:
    """Wilson's intervals keep a width where nobody or everybody was in the category.

    A table may leave out a cell with no respondent, whose share is zero if the others add up to 1. Strata are put
    together by their populations, in the areas that have a sample in every one.
    """
    domain = ("area", "stratum", "period")
    return f"""
        listed as (
            select
                * exclude (statistic, value),
                max(value) filter (statistic = 'direct_share') as survey,
                max(value) filter (statistic = 'direct_share_std_error') as error
            from given where statistic like 'direct_share%' group by all
        ),
        direct as (
            from listed
            union all by name
            select *, 0::double as survey from (
                from (select area, stratum, period from listed group by all having sum(survey) > 1 - 1e-9),
                    (select distinct category from {study.own("estimates")})
                except select area, stratum, period, category from listed
            )
        ),
        strata as (
            select
                direct.* exclude (error),
                coalesce(nullif(survey * (1 - survey), 0) / nullif(error, 0) ** 2, sizes.value) as size
            from direct
            left join (from given where statistic = 'effective_size' and value > 0) as sizes
                on {same_keys("direct", "sizes", *domain)}
        ),
        parts as (
            select *, people / sum(people) over (partition by area, period) as part
            from (select area, stratum, {period}, sum(estimate) as people from {study.own("estimates")} group by all)
            where stratum is not null
        ),
        together as (
            select
                strata.area, category, strata.period, sum(part * survey) as survey,
                1 / sum(part ** 2 / size) as size
            from strata inner join parts on {same_keys("strata", "parts", *domain)}
            group by all having sum(part) > 1 - 1e-9
        )
        select
            * exclude (size), {z**2} / size as z2_n, sqrt(z2_n * survey * (1 - survey) + z2_n ** 2 / 4) as reach,
            (survey + z2_n / 2 - reach) / (1 + z2_n) as survey_lower,
            (survey + z2_n / 2 + reach) / (1 + z2_n) as survey_upper
        from (from strata union all by name from together)
    """
