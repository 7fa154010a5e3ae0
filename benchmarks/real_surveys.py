"""The real surveys, further waves and pairings of them, and surveys that are distorted on purpose."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from measuring import SHARED, Study, shared_studies

REAL = SHARED / "data" / "real_surveys"
# The survey of each real table. The names of a table's studies begin with the table's name.
SURVEYS = {
    **dict.fromkeys(("us_race", "nyc_tracts"), "American Community Survey"),
    **dict.fromkeys(("country_of_birth", "london_ethnicity", "london_tenure"), "Annual Population Survey"),
    "us_votes": "Cooperative Election Study",
    "us_tenure": "Housing Vacancy Survey",
    "schools": "Californian schools",
}
_OTHER_WAVES = (
    *(("london_ethnicity", 2019), ("country_of_birth", 2019), ("us_tenure", 2009)),
    *(("london_tenure_2011", 2010), ("london_tenure_2021", 2019)),
)
# Studies that are also run with dates, each with the years of its two counts.
_DATED = (
    *(("london_ethnicity", 2011, 2021), ("country_of_birth", 2011, 2021), ("us_tenure", 2000, 2010)),
    *(("london_tenure_2011", 2001, 2011), ("london_tenure_2021", 2011, 2021)),
)
_ALSO_WITHOUT_TOTALS = (
    *("country_of_birth", "us_tenure", "us_votes_2016", "us_votes_2024", "london_tenure_2011", "nyc_tracts"),
    *("schools_stratified", "schools_one_stage", "schools_two_stage", "country_of_birth_yearly"),
    *("country_of_birth dated", "london_tenure_2021 dated", "london_tenure_2021 all waves", "us_tenure all waves"),
)
DISTORTIONS = (
    "none",
    "wild weights",
    "a tenth in the wrong area",
    "a category over-reported by 30%",
    "5% of answers miscoded to a category",
    "a category appears in 5% of areas",
    "a category vanishes from 5% of areas",
)
# Each real pair of counts, with the respondents drawn from its later one and the category that is distorted.
_DISTORTED = {"us_race": (200_000, "Asian"), "country_of_birth": (60_000, "Non-UK"), "us_votes_2024": (12_000, "Rep")}


def field_studies() -> dict[str, Study]:
    """Return the studies in ../shared that have a real survey, and a later count as their truth."""
    found: dict[str, Study] = {}
    for pattern in ("real_surveys*.yml", "more_surveys.yml", "over_time.yml"):
        found |= shared_studies("field_studies", pattern)
    return {name: study for name, study in found.items() if table_of(name) and "truth" in study}


def table_of(study: str) -> str | None:
    """Return the key in SURVEYS of the table that a study uses, or None."""
    return next((table for table in SURVEYS if study.replace("us_owners", "us_tenure").startswith(table)), None)


def further_studies() -> dict[str, Study]:
    """Return further studies on the real surveys' files, with other waves, baselines, dates and kinds."""
    real, more = field_studies(), {}
    for name, year in _OTHER_WAVES:
        more[f"{name} {year} wave"] = real[name] | {"survey": real[name]["survey"] | {"filter": {"year": year}}}
    for year in (2012, 2016):
        older = {"file": str(REAL / "us_votes" / f"result_{year}.csv"), "exclude": {"category": "Other"}}
        more[f"us_votes_2024 from {year}"] = real["us_votes_2024"] | {"proxies": [older]}
    more["london_tenure_2021 from 2001"] = real["london_tenure_2021"] | {
        "proxies": real["london_tenure_2011"]["proxies"]
    }
    undated = _without(real["nyc_tracts"], "census_period")
    more["nyc_tracts undated"] = undated | {
        "survey": undated["survey"] | {"columns": _without(undated["survey"]["columns"], "period")}
    }
    for name, first, last in _DATED:
        waves = _without(real[name]["survey"], "filter")
        waves["columns"] = waves["columns"] | {"period": "year"}
        dated = real[name] | {"census_period": first, "period": last}
        more[f"{name} dated"] = dated | {"survey": waves | {"filter": real[name]["survey"]["filter"]}}
        if f"{name}_yearly" not in real:
            more[f"{name} all waves"] = dated | {"survey": waves | {"filter": {"year": _waves(waves, first, last)}}}
    for name, study in (real | more).items():
        if name in _ALSO_WITHOUT_TOTALS:
            more[f"{name} own totals"] = _without(study, "category_totals")
    born = {"filter": {"category": "Non-UK"}}
    more["country_of_birth as a trend"] = real["us_owners"] | {
        "census": {"file": str(REAL / "country_of_birth" / "census_2011.csv"), **born},
        "survey": real["us_owners"]["survey"]
        | {"file": str(REAL / "country_of_birth" / "aps.csv"), "margin_confidence": 0.95, **born},
        "periods": [2021],
        "truth": {"file": str(REAL / "country_of_birth" / "census_2021.csv"), **born},
    }
    return more


def _without(settings: Study, name: str) -> Study:
    return {key: value for key, value in settings.items() if key != name}


def _waves(survey: Study, first: int, last: int) -> list[int]:
    """Return the years from `first` to `last` in which the survey has a wave."""
    return [year for year in pl.read_csv(survey["file"])["year"].unique().sort() if first <= year <= last]


def distorted_studies(folder: Path, samples: int) -> dict[str, Study]:
    """Return studies of simulated, distorted surveys, named "<study>.<number of the distortion>-<sample>"."""
    real, rng, more = field_studies(), np.random.default_rng(2026), {}
    for name, (respondents, category) in _DISTORTED.items():
        for number, distortion in enumerate(DISTORTIONS):
            for sample in range(samples):
                key = f"{name}.{number}-{sample}"
                paths = {}
                for role, rows in _distorted(real[name], distortion, respondents, category, rng):
                    paths[role] = folder / f"{key}.{role}"
                    rows.write_parquet(paths[role])
                truth = {"file": str(paths["truth"])}
                more[key] = {
                    "kind": "composition",
                    "methods": ["spree", "hierarchical"],
                    "proxies": [{"file": str(paths["census"])}],
                    "survey": {"file": str(paths["survey"]), "records": True},
                    "area_totals": truth | {"sum_over": ["category"]},
                    "category_totals": truth | {"sum_over": ["area"]},
                    "truth": truth,
                }
    return more


def _distorted(
    study: Study, distortion: str, respondents: int, category: str, rng: np.random.Generator
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield (role, rows) for a study's census, its truth and a survey drawn from that truth, with one distortion."""
    census, truth = (
        pl.read_csv(given["file"], schema_overrides={"area": pl.String}).select("area", "category", "count")
        for given in (study["proxies"][0], study["truth"])
    )
    areas = truth["area"].unique().sort()
    chosen = pl.col("area").is_in(areas.sample(fraction=0.05, seed=int(rng.integers(1 << 31))).implode())
    emptied = pl.when(chosen & (pl.col("category") == category)).then(0).otherwise("count").alias("count")
    census = census.with_columns(emptied) if "appears" in distortion else census
    truth = truth.with_columns(emptied) if "vanishes" in distortion else truth
    factor = 1.3 if "over-reported" in distortion else 1.0
    chances = truth["count"].to_numpy() * np.where(truth["category"] == category, factor, 1.0)
    survey = truth.select("area", "category")[rng.choice(truth.height, respondents, p=chances / chances.sum())]
    luck = pl.Series(rng.random(respondents))
    changes = {
        "wild weights": pl.lit(pl.Series("weighted", rng.lognormal(0, 1.5, respondents))),
        "wrong area": pl.when(luck < 0.1).then(pl.col("area").shuffle(seed=0)).otherwise("area"),
        "miscoded": pl.when(luck < 0.05).then(pl.lit(category)).otherwise("category").alias("category"),
    }
    yield "census", census
    yield "truth", truth
    yield "survey", survey.with_columns(change for words, change in changes.items() if words in distortion)
