"""The designs of `make calibration`. Each draws a simulated sample from a real table, and returns a study whose inputs
are frames.

In a design, `areas` is the part of the table's areas that the study keeps, and `sampled` the part of those that the
survey reaches. People answer alike in households of `together`. `rare` is the part of one category that is kept.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import mean_studies
import numpy as np
import polars as pl
from coverage_studies import Design, simulated
from crosstab_tables import SET_ASIDE, real_tables
from datasets import table

Rng = np.random.Generator
Draw = Callable[[Rng], dict[str, Any]]
_tables = cache(real_tables)


def _some(rng: Rng, labels: pl.Series, part: float) -> pl.Expr:
    """Return a filter that keeps a random `part` of the distinct labels in a column."""
    every = labels.unique().sort()
    return pl.col(labels.name).is_in(every.gather(rng.permutation(len(every))[: round(part * len(every))]).implode())


def _sample(rng: Rng, cells: pl.DataFrame, respondents: float, together: int) -> pl.DataFrame:
    """Draw about `respondents` people from the cells, in households that answer alike, which the study is not told."""
    means = cells["count"].to_numpy() * respondents / cells["count"].sum() / together
    return cells.with_columns(count=pl.Series(together * rng.poisson(means)))


def composition(
    rng: Rng,
    name: str,
    respondents: int = 50_000,
    areas: float = 1.0,
    sampled: float = 1.0,
    together: int = 1,
    rare: float = 1.0,
    **settings: Any,
) -> dict[str, Any]:
    """Return a composition study of the named table, whose last two rows are the years of the census and the truth."""
    rows = _tables()[name].rename({"column": "category"})
    rows = rows.filter(_some(rng, rows["area"], areas))
    thinned = pl.Series(rng.binomial(rows["count"].cast(pl.Int64), rare))
    rows = rows.with_columns(count=pl.when(pl.col("category") == rows["category"][0]).then(thinned).otherwise("count"))
    census, truth = (
        rows.filter(row=row).select("area", "category", "count") for row in rows["row"].unique().sort()[-2:]
    )
    surveyed = rows.filter(_some(rng, rows["group" if "fit_by" in settings else "area"], sampled))["area"]
    return {
        "kind": "composition",
        "areas": rows.select("area", "group").unique().sort("area"),
        "proxies": [census],
        "survey": _sample(rng, truth.filter(pl.col("area").is_in(surveyed.implode())), respondents, together),
        "area_totals": truth.group_by("area").agg(pl.col("count").sum()),
        "category_totals": truth.group_by("category").agg(pl.col("count").sum()),
        "truth": truth,
        "methods": ["spree", "hierarchical"],
    } | settings


def trend(
    rng: Rng,
    first: int,
    respondents: int = 10_000,
    areas: float = 1.0,
    sampled: float = 1.0,
    together: int = 1,
    rare: float = 1.0,
) -> dict[str, Any]:
    """Return a trend study of employment in Finland for seven years from `first`, with `respondents` a year."""
    rows = table("finland/register.csv").select(
        area="municipality_code", period="year", count="employed", total="population"
    )
    rows = rows.filter(pl.col("period").is_between(first, first + 6), _some(rng, rows["area"], areas))
    rows = rows.with_columns(count=pl.Series(rng.binomial(rows["count"], rare)))
    surveyed = rows.filter(_some(rng, rows["area"], sampled))
    sizes = rng.poisson(surveyed["total"].to_numpy() * 7 * respondents / surveyed["total"].sum() / together)
    counts = rng.binomial(sizes, surveyed["count"] / surveyed["total"])
    return {
        "kind": "trend",
        "census": rows.filter(period=first),
        "survey": surveyed.with_columns(count=pl.Series(together * counts), total=pl.Series(together * sizes)),
        "area_totals": rows.select("area", "period", count="total"),
        "truth": rows.filter(pl.col("period") > first),
        "methods": ["random_walk", "hierarchical"],
    }


def crosstab(
    rng: Rng,
    name: str,
    fraction: float = 0.01,
    level: str | None = "group",
    groups: int | None = None,
    areas: float = 1.0,
    sampled: float = 1.0,
    together: int = 1,
    change: float | None = None,
) -> dict[str, Any]:
    """Return a crosstab study of the named table, with a sample of `fraction` of its people by `level`.

    `groups` merges the groups into so many. With `change`, the study has an older table. No real table has two dates,
    so that is the true one with noise of this standard deviation in its logs.
    """
    rows = _tables()[name]
    rows = rows.filter(_some(rng, rows["area"], areas))
    if groups:
        rows = rows.with_columns(group=pl.format("g{}", pl.col("group").rank("dense") % groups))
    truth, keys = rows.drop("group"), [*([level] if level else []), "row", "column"]
    cells = rows.filter(_some(rng, rows["group"], sampled)).group_by(keys).agg(pl.col("count").sum()).sort(keys)
    sample = _sample(rng, cells, fraction * cells["count"].sum(), together)
    study = {
        "kind": "crosstab",
        "dimensions": ["row", "column"],
        "areas": rows.select("area", "group").unique().sort("area"),
        "margins": [truth.group_by("area", dimension).agg(pl.col("count").sum()) for dimension in ("row", "column")],
        "samples": [{"rows": sample} | ({"level": level} if level else {})],
        "truth": truth,
    }
    if change is not None:
        older = rng.poisson(truth["count"].to_numpy() * rng.lognormal(0, change, truth.height))
        study["initial"] = truth.with_columns(count=pl.Series(older))
    return study


_VARIED: dict[str, dict[str, Any]] = {
    "plain": {},
    "few areas": {"areas": 0.1},
    "half unsampled": {"sampled": 0.5},
    "in threes": {"together": 3},
}
_SURVEYS = _VARIED | {"thin": {"respondents": 500}, "large": {"respondents": 500_000}, "rare": {"rare": 0.01}}
_COMPOSITIONS = _SURVEYS | {
    "no category totals": {"category_totals": None},
    "by group, some unsampled": {"fit_by": "group", "sampled": 0.7},
    "spree by group, some unsampled": {"fit_by": "group", "sampled": 0.7, "methods": ["spree"]},
}
_CROSSTABS = _VARIED | {
    "thin": {"fraction": 0.0001},
    "large": {"fraction": 0.1},
    "three groups": {"groups": 3},
    "national sample": {"level": None},
    "sample by area": {"level": "area"},
    "older table": {"change": 0.08},
}
_COVERAGE = {
    "plain": Design(),
    "few areas": Design(areas=8, estimation_areas=2),
    "one estimation area": Design(estimation_areas=1),
    "half the people sampled": Design(clusters=24, sampled=0.5),
    "single clusters": Design(sampled=0.001),
    "half unsampled": Design(unsampled_areas=0.5),
    "rare misses": Design(missed=0.005),
    "effects interact": Design(interaction=0.3),
    "misses cluster": Design(clustering=0.7),
    "one person a cell": Design(clusters=2000, size=10, sampled=0.03, missed=0.15),
    "overcount and dependence": Design(overcount=0.02, odds_ratio=3.0),
    "hybrid, half the people sampled": Design(clusters=24, sampled=0.5, publish="hybrid"),
    "hybrid, half unsampled": Design(unsampled_areas=0.5, publish="hybrid"),
}


def designs(*, set_aside: bool) -> dict[str, Draw]:
    """Return a function that draws a study for each design, named "kind: design".

    With `set_aside`, they use tables that the methods were not developed on.
    """
    changing = "country_of_birth" if set_aside else "ethnicity_2001_2011"
    first = 2000 if set_aside else 1987
    crossed = "age_2011_2021" if set_aside else "age_by_ethnicity"
    others = [name for name in _tables() if (name in SET_ASIDE) == set_aside and name != crossed]
    return {
        **{
            f"composition: {key}": partial(composition, name=changing, **design)
            for key, design in _COMPOSITIONS.items()
        },
        **{f"trend: {key}": partial(trend, first=first, **design) for key, design in _SURVEYS.items()},
        **{f"crosstab: {key}": partial(crosstab, name=crossed, **design) for key, design in _CROSSTABS.items()},
        **{f"crosstab: table {name}": partial(crosstab, name=name) for name in others},
        **{f"coverage: {key}": partial(simulated, design) for key, design in _COVERAGE.items()},
        **{f"mean: {key}": partial(mean_studies.simulated, design) for key, design in mean_studies.DESIGNS.items()},
    }
