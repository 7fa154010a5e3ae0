"""What each kind's kernels can be asked to fit. A method is a name for one of these: see `settings/kinds`."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class CompositionRecipe:
    """The association structure of a composition. A `shares` method applies them to the area totals, unraked."""

    family: Literal["proxy_shares", "survey_shares", "log_linear", "hierarchical"] = "log_linear"
    # The proxies whose interactions get a slope. With none, the first proxy's are kept as they are.
    slopes: Literal["none", "first", "all"] = "none"
    # The first proxy's slope is a matrix between categories.
    matrix: bool = False
    # The slopes are one beta times a convex mix of the proxies.
    convex: bool = False
    # One slope serves all strata.
    pooled: bool = False
    # Areas are weighted by the survey's own variances, so the likelihood does not compare with the others.
    by_variances: bool = False
    area_effects: bool = False

    @property
    def is_raked(self) -> bool:
        return self.family in ("log_linear", "hierarchical")

    @property
    def uses_survey_structure(self) -> bool:
        """Whether the survey can move the proxy's interactions."""
        return self.family == "hierarchical" or self.slopes != "none" or self.area_effects

    def pairs_categories(self, strata: int) -> bool:
        """Whether each area has a term for every pair of categories. Effects that strata share make one."""
        return self.matrix or (self.area_effects and strata > 1)

    def bytes_for_pairs(self, strata: int, categories: int, areas: int) -> float:
        """About so many arrays over areas and pairs, and so many over pairs of coefficients."""
        by_area = 4 * self.matrix + 10 * (self.area_effects and strata > 1)
        coefficients = categories ** (1 + self.matrix) * (strata if self.area_effects else strata**0.5)
        return 8 * (by_area * strata * categories**2 * areas + 16 * coefficients**2)


@dataclass(frozen=True)
class CrosstabRecipe:
    """Where a crosstab's initial values come from. `level` is that of the one sample that they use."""

    source: Literal["ones", "national", "given", "sample", "shrunk_sample", "all_levels", "older_table"]
    level: str | None = None

    @property
    def is_by_level(self) -> bool:
        return self.source in ("sample", "shrunk_sample")


# How the effects of an area are related over time.
Process = Literal["yearly", "linear", "ar1", "random_walk"]


@dataclass(frozen=True)
class TrendRecipe:
    family: Literal["each_period", "multilevel", "uprated", "hierarchical"]
    process: Process = "yearly"
    # Of the national slope against the area's own, where the census is uprated. None for the best mix.
    national_weight: float | None = None


@dataclass(frozen=True)
class CoverageRecipe:
    """`direct` ratios are each area's own. `tested` effects are for the estimation areas that show a difference."""

    direct: bool = False
    area_effects: Literal["none", "tested", "all", "shrunk"] = "none"

    @property
    def is_logistic(self) -> bool:
        return self.area_effects == "shrunk"


@dataclass(frozen=True)
class MeanRecipe:
    family: Literal["direct", "synthetic", "fay_herriot", "hierarchical"]
