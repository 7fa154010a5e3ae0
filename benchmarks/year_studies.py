"""Studies over time: the real ones, and fresh samples of Finland's register, whose yearly changes are known."""

from collections.abc import Iterable
from pathlib import Path

import polars as pl
from datasets import table
from measuring import Study, shared_studies

_DECADES = (1987, 1997, 2007)
# Each study's error outside its census periods, and the parts of the true shares and changes in their intervals.
REPORT = """
with truth as (
    select study, area, category, period,
        count / coalesce(total, sum(count) over (partition by study, area, period)) as share
    from main_intercensal_work.stg_rows where setting = 'truth'
), cells as (
    select study, sqrt(avg((estimates.share - truth.share) ** 2)) as rmse,
        -- A study with the truth of one year alone has its coverage in the table of real surveys.
        if(count(distinct period) > 1, avg((truth.share between share_lower and share_upper)::int), null) as held
    from estimates join truth using (study, area, period)
    where estimates.category is not distinct from truth.category and share_rmse > 0 group by study
), moves as (
    select changes.study, since,
        avg((later.share - earlier.share between share_change_lower and share_change_upper)::int) as held
    from changes
    join truth as later using (study, area, period)
    join truth as earlier on (earlier.study, earlier.area, earlier.period) = (changes.study, changes.area, from_period)
    where later.category is not distinct from changes.category
        and earlier.category is not distinct from changes.category
        and share_change_rmse > 0
    group by all
), scores as (
    select study, max(value) filter (method = 'hierarchical') as ours, max(value) filter (method = 'spree') as plain
    from diagnostics where statistic in ('misallocated', 'closure_misallocated') and period = 2021 group by study
)
select
    split_part(study, '-', 1) as name, avg(ours) as ours, avg(plain) as plain, avg(rmse) as rmse,
    avg(cells.held) as held, avg(moves.held) filter (since = 'census') as since_census,
    avg(moves.held) filter (since = 'previous') as since_previous
from releases left join cells using (study) left join moves using (study) left join scores using (study)
group by all order by name
"""


def studies(folder: Path, samples: Iterable[pl.DataFrame]) -> dict[str, Study]:
    """Return the real studies, and four of Finland for each sample, named "<study>-<sample>".

    Each sample serves one decade, in turn, as a trend and a composition, with and without a closing census.
    """
    found, register = shared_studies("field_studies", "over_time.yml"), table("finland/register.csv")
    for number, sample in enumerate(samples):
        first = _DECADES[number % len(_DECADES)]
        years = pl.col("year").is_between(first, first + 10)
        truth, survey = (
            _both_forms(rows.filter(years), total, folder / f"{name}{number}")
            for name, rows, total in (("truth", register, "population"), ("survey", sample, "sampled"))
        )
        for kind in ("trend", "composition"):
            census, closing = (truth[kind] | {"filter": {"period": year}} for year in (first, first + 10))
            start = {"census": census} if kind == "trend" else {"proxies": [census], "census_period": first}
            study = start | {"kind": kind, "methods": ["hierarchical"], "survey": survey[kind], "truth": truth[kind]}
            study["area_totals"] = truth["composition"] | {"sum_over": "category"}
            found[f"Finland as a {kind}-{number}"] = study
            found[f"Finland as a {kind} closed-{number}"] = study | {"closing_census": closing}
    return found


def _both_forms(rows: pl.DataFrame, total: str, stem: Path) -> dict[str, Study]:
    """Save the rows in a trend's form and in a composition's, and return each file as an input, by kind."""
    shares = rows.select(area="municipality_code", period="year", count="employed", total=total)
    rest = shares.with_columns(count=pl.col("total") - pl.col("count"), category=pl.lit("other"))
    tables = {
        "trend": shares,
        "composition": pl.concat([shares.with_columns(category=pl.lit("employed")), rest]).drop("total"),
    }
    for kind, form in tables.items():
        form.write_parquet(f"{stem}.{kind}")
    return {kind: {"file": f"{stem}.{kind}"} for kind in tables}
