"""Simulated censuses and coverage surveys of the real population of 2011, by district, sex and age."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from datasets import array, table
from scipy.special import expit, logit


@dataclass(frozen=True)
class Design:
    """A simulated census and its coverage survey, which holds the very people of the census.

    Each area has `clusters` of about `size` people, and the part `sampled` of those clusters is surveyed. `missed` is
    the typical part of the people whom the census misses. `interaction` and `clustering` are standard deviations of
    effects on its logit. `odds_ratio` is the dependence between being missed by the census and by the survey.
    """

    areas: int = 60
    estimation_areas: int = 15
    clusters: int = 400
    size: float = 150
    sampled: float = 0.02
    unsampled_areas: float = 0.0
    missed: float = 0.06
    interaction: float = 0.0
    clustering: float = 0.0
    overcount: float = 0.0
    odds_ratio: float = 1.0
    publish: str = "auto"


def simulated(design: Design, rng: np.random.Generator) -> dict[str, Any]:
    """Draw a coverage study of this design, with frames as its inputs. The census fails in the first area."""
    people = table("undercount/population_2011.csv").with_columns(
        category=pl.format("{} {}", "sex", (pl.col("age_from") // 20 * 20).clip(0, 80))
    )
    people = people.group_by("area", "category").agg(pl.col("count").sum())
    chosen = rng.choice(people["area"].n_unique(), design.areas, replace=False)
    make_up, categories = array(people, "count", "area", "category")[chosen], people["category"].unique().sort()
    shape = (design.areas, 2, design.clusters // 2, len(categories))
    estimation_areas = np.arange(design.areas) % design.estimation_areas
    true = rng.poisson(design.size * (make_up / make_up.sum(axis=1, keepdims=True))[:, None, None], shape)

    def noise(deviation: float, *axes: int) -> Any:
        """Draw normal effects that vary only along these axes of (area, stratum, cluster, category)."""
        return rng.normal(0, deviation, [length if k in axes else 1 for k, length in enumerate(shape)])

    of_cluster = noise(design.clustering, 0, 1, 2)
    logits = logit(design.missed) + np.array([-0.4, 0.4])[:, None, None] + noise(0.4, 3) + noise(0.15, 0) + of_cluster
    logits = (
        logits + noise(design.interaction, 0, 1) + noise(design.interaction, 0, 3) + noise(design.interaction, 1, 3)
    )
    logits = logits + noise(design.interaction, 0, 1, 3)[estimation_areas]
    logits[0] += 1.2
    counted = rng.binomial(true, 1 - expit(logits))
    # Clusters that the census misses answer the survey less too.
    response = logit(0.85) - of_cluster
    matched = rng.binomial(counted, expit(response))
    found = rng.binomial(true - counted, expit(response - np.log(design.odds_ratio)))
    counted = counted + rng.poisson(counted * design.overcount / (1 - design.overcount))

    areas, strata = pl.Series("area", [f"a{k}" for k in range(design.areas)]), pl.Series("stratum", ["easy", "hard"])
    taken = max(round(design.sampled * shape[2]), 1)
    units = areas.to_frame().join(strata.to_frame(), how="cross")
    cells = units.join(categories.to_frame(), how="cross")
    survey = units.join(pl.DataFrame({"cluster": range(taken)}), how="cross").join(categories.to_frame(), how="cross")
    counts = {"matched": matched, "census_only": counted - matched, "survey_only": found}
    survey = survey.with_columns(
        *(pl.Series(name, values[:, :, :taken].ravel()) for name, values in counts.items()),
        cluster=pl.concat_str("area", "stratum", "cluster", separator=" "),
    )
    surveyed = areas[: round(design.areas * (1 - design.unsampled_areas))]
    study = {
        "kind": "coverage",
        "areas": areas.to_frame().with_columns(estimation_area=pl.Series([f"e{k}" for k in estimation_areas])),
        "census": cells.with_columns(count=pl.Series(counted.sum(axis=2).ravel())),
        "survey": survey.filter(pl.col("area").is_in(surveyed.implode())),
        "truth": cells.with_columns(count=pl.Series(true.sum(axis=2).ravel())),
        "methods": ["hybrid", "logistic"],
        "publish": design.publish,
    }
    if design.overcount:
        study["overcount"] = pl.DataFrame({"rate": [design.overcount]})
    if design.odds_ratio != 1:
        study["dependence"] = pl.DataFrame({"odds_ratio": [design.odds_ratio]})
    return study
