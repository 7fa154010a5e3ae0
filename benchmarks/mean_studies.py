"""Simulated surveys of household incomes, for `make calibration`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl


@dataclass(frozen=True)
class Design:
    """A simulated survey of incomes, with about `respondents` in an area and none in the part `unsampled` of the areas.

    `spread` is the s.d. of log incomes within an area, and `clustering` the part of that variance which lies between
    clusters. `between` is the s.d. of the areas' effects. With `gamma`, incomes are gamma and not log-normal.
    """

    areas: int = 300
    respondents: float = 30
    spread: float = 0.8
    between: float = 0.12
    cluster_size: int = 0
    clustering: float = 0.0
    unsampled: float = 0.0
    gamma: bool = False
    periods: int = 1
    transform: str = "log"


def simulated(design: Design, rng: np.random.Generator) -> dict[str, Any]:
    """Draw a study of means of this design, with frames as its inputs."""
    areas, periods = np.arange(design.areas), np.arange(design.periods)
    prices, sizes = rng.normal(size=design.areas), rng.lognormal(-0.18, 0.6, design.areas)
    walks = rng.normal(0.02, 0.02, (design.periods, design.areas)).cumsum(axis=0)
    means = 30_000 * np.exp(0.15 * prices + design.between * rng.standard_normal(design.areas) + walks)
    together = max(design.cluster_size, 1)
    clusters = np.maximum(rng.poisson(sizes * design.respondents / together, means.shape), 1)
    clusters *= rng.random(design.areas) >= design.unsampled
    cluster = np.repeat(np.arange(clusters.sum()), together)
    period, area = np.unravel_index(np.repeat(np.arange(means.size), clusters.ravel())[cluster], means.shape)
    shared, within = (design.spread * np.sqrt(part) for part in (design.clustering, 1 - design.clustering))
    factors = rng.lognormal(-(shared**2) / 2, shared, clusters.sum())[cluster]
    if design.gamma:
        factors *= rng.gamma(within**-2, within**2, len(area))
    else:
        factors *= rng.lognormal(-(within**2) / 2, within, len(area))
    survey = pl.DataFrame({"area": area, "period": period, "mean": means[period, area] * factors, "cluster": cluster})
    truth = {"area": np.tile(areas, len(periods)), "period": periods.repeat(len(areas)), "mean": means.ravel()}
    return {
        "kind": "mean",
        "transform": design.transform,
        "survey": {"rows": survey, "records": True, "columns": {"cluster": "cluster" if design.cluster_size else None}},
        "covariates": {"rows": pl.DataFrame({"area": areas, "price": prices}), "use": "price"},
        "area_totals": pl.DataFrame({"area": areas, "count": (5000 * sizes).round()}),
        "truth": pl.DataFrame(truth),
    }


DESIGNS = {
    "skewed": Design(),
    "very skewed": Design(spread=1.2),
    "gamma incomes": Design(gamma=True, spread=1.0),
    "thin": Design(respondents=4),
    "clustered": Design(cluster_size=10, clustering=0.15),
    "single clusters": Design(respondents=6, cluster_size=8, clustering=0.1),
    "half unsampled": Design(unsampled=0.5),
    "few areas": Design(areas=30),
    "five periods": Design(periods=5, respondents=10),
    "skewed, no transform": Design(transform="none"),
    "thin, no transform": Design(respondents=4, transform="none"),
}
