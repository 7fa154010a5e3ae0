"""Recipes, which tell each kind's kernels what to fit. A method is a name for a recipe: see `settings/kinds`."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class CompositionRecipe:
    """How a composition's association structure is modelled.

    The two `shares` families fit nothing. They multiply the proxy's or the survey's shares by the area totals.
    """

    family: Literal["proxy_shares", "survey_shares", "log_linear", "hierarchical"] = "log_linear"
    # The proxies whose interactions get a slope. With none, the first proxy's are kept as they are.
    slopes: Literal["none", "first", "all"] = "none"
    # The first proxy's slope is a matrix between categories, as in MSPREE.
    matrix: bool = False
    # The slopes are one beta times a convex mix of the proxies.
    convex: bool = False
    # One slope serves all strata.
    pooled: bool = False
    # Areas are weighted by the survey's own variances, so the likelihood cannot be compared with other methods'.
    by_variances: bool = False
    # Each area and category has a random effect.
    area_effects: bool = False

    @property
    def is_raked(self) -> bool:
        return self.family in ("log_linear", "hierarchical")

    @property
    def uses_survey_structure(self) -> bool:
        """Whether the survey can move the proxy's interactions."""
        return self.family == "hierarchical" or self.slopes != "none" or self.area_effects

    def pairs_categories(self, strata: int) -> bool:
        """Return whether each area needs a matrix over pairs of categories, as MSPREE and effects across strata do."""
        return self.matrix or (self.area_effects and strata > 1)

    def bytes_for_pairs(self, strata: int, categories: int, areas: int) -> float:
        """Estimate the memory that the fit needs for its arrays over pairs of categories and pairs of coefficients."""
        arrays_by_area = (4 if self.matrix else 0) + (10 if self.area_effects and strata > 1 else 0)
        per_stratum = categories**2 if self.matrix else categories
        coefficients = per_stratum * (strata if self.area_effects else strata**0.5)
        return 8 * (arrays_by_area * strata * categories**2 * areas + 16 * coefficients**2)


@dataclass(frozen=True)
class CrosstabRecipe:
    """Where a crosstab's initial values come from. If they come from a single sample, `level` is that sample's."""

    source: Literal["ones", "national", "given", "sample", "shrunk_sample", "all_levels", "older_table"]
    level: str | None = None

    @property
    def is_by_level(self) -> bool:
        return self.source in ("sample", "shrunk_sample")


# How the random effects of an area are related over time.
Process = Literal["yearly", "linear", "ar1", "random_walk"]


@dataclass(frozen=True)
class TrendRecipe:
    """Which model of a trend is fitted. `process` applies to the `multilevel` family."""

    family: Literal["each_period", "multilevel", "uprated", "hierarchical"]
    process: Process = "yearly"
    # The weight of the national slope against the area's, where the census is uprated. None asks for the best weight.
    national_weight: float | None = None


@dataclass(frozen=True)
class CoverageRecipe:
    """How the ratios that adjust a census for undercount are estimated.

    With `direct`, each area's ratios come from its own sample. `area_effects` says which areas get an effect: none,
    those of the estimation areas in which a test finds a difference, all of them as fixed effects, or all of them as
    random effects in the logistic model.
    """

    direct: bool = False
    area_effects: Literal["none", "tested", "all", "shrunk"] = "none"

    @property
    def is_logistic(self) -> bool:
        return self.area_effects == "shrunk"


@dataclass(frozen=True)
class MeanRecipe:
    """Which estimator of a mean is used."""

    family: Literal["direct", "synthetic", "fay_herriot", "hierarchical"]
