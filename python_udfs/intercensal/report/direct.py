"""The direct estimates: what the survey alone says of each area."""

import polars as pl
from scipy.special import ndtri

from intercensal.publishing.released import Released, same_keys


def direct_figures(study: Released) -> pl.DataFrame:
    """Return each cell's direct estimate as `survey`, with `survey_lower` and `survey_upper`.

    There are none for a study with a disclosure rule, because its direct estimates are withheld.
    """
    z = float(ndtri((1 + study.settings.confidence) / 2))
    period = f"if({study.settings.over_time}, period, null) as period"
    # The areas' diagnostics, a row for each statistic. A crosstab's `term` is the level of its sample.
    given = f"""
        select area, stratum, category, {period}, statistic, value
        from {study.rows_of("diagnostics")} where area is not null and coalesce(term, 'area') = 'area'
    """
    figures = _shares(study, z, period) if study.settings.measure.has_shares else _means(z)
    return study.query(f"with given as ({given}) from ({figures})")


def _means(z: float) -> str:
    """Return a select of the direct means in the table `given`, with intervals of `z` standard errors either side."""
    return f"""
        select
            * exclude (statistic, value), max(value) filter (statistic = 'direct_mean') as survey,
            {z} * max(value) filter (statistic = 'smoothed_std_error') as half_width,
            survey - half_width as survey_lower, survey + half_width as survey_upper
        from given where statistic in ('direct_mean', 'smoothed_std_error')
        group by area, stratum, category, period
    """


def _shares(study: Released, z: float, period: str) -> str:
    """Return a select of the direct shares in the table `given`, with Wilson's intervals for the normal quantile `z`.

    Those keep a width where nobody or everybody was in the category. A table may leave out a cell with no respondent,
    whose share is zero if the others add up to 1. Strata are put together by their populations, in the areas that have
    a sample in every one. `period` is the SQL of that column.

    `listed` has the stored shares, and `direct` adds the zeros. `strata` gives each its effective sample `size`, from
    its standard error if it can. `parts` has each stratum's part of its area's population, by which `together` weights
    them. `z2_n` is z squared over the size.
    """
    domain = ("area", "stratum", "period")
    return f"""
        with listed as (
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
                    (select distinct category from {study.rows_of("estimates")})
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
            from (
                select area, stratum, {period}, sum(estimate) as people from {study.rows_of("estimates")} group by all
            )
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
            * exclude (size), {z**2} / size as z2_n,
            sqrt(z2_n * survey * (1 - survey) + z2_n ** 2 / 4) as half_width,
            (survey + z2_n / 2 - half_width) / (1 + z2_n) as survey_lower,
            (survey + z2_n / 2 + half_width) / (1 + z2_n) as survey_upper
        from (from strata union all by name from together)
    """
