"""Composition studies: their inputs, methods and settings.

A proxy is an earlier or partial table by area and category, and its pattern is its odds ratios between the two. Each
`Shape` gives an input's keys, optional keys, values and optional values, in that order. The paper is that of
Correa-Onel and others on generalised SPREE.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from intercensal.common.problems import listed
from intercensal.kernels.recipes import CompositionRecipe as Recipe
from intercensal.settings.inputs import ClosingCensus, Covariates, DatedInput, Input, Label, Proxy, Settings, Several
from intercensal.settings.studies import (
    CLOSING,
    HIERARCHICAL,
    HIERARCHICAL_DOES,
    PERIODS,
    SURVEY_BIAS,
    TRUTH,
    Period,
    Positive,
    StudyOfPlaces,
    SurveyBias,
    Tolerance,
    Zeros,
)
from intercensal.settings.traits import CELL, COUNT, COVARIATES, STRATUM, Method, Score, Shape, Traits, truth_of

_PROXIES = Traits(
    title="Earlier or partial table",
    shape=Shape(CELL, STRATUM, COUNT, takes_level=True, if_unknown="fill"),
    defines=("category",),
    population="then",
)
_AREA_TOTALS = Traits(
    title="Population of each area",
    shape=Shape(("area",), STRATUM, COUNT, errors_of="count"),
    defines=("area", "stratum"),
    needs_strata=True,
    population="now",
    is_met=True,
    is_exhaustive=True,
)
_CATEGORY_TOTALS = Traits(
    title="Population of each category",
    shape=Shape(("category",), STRATUM, COUNT, errors_of="count", takes_level=True),
    needs_strata=True,
    is_met=True,
)
_SURVEY = Traits(
    title="Survey",
    shape=Shape(
        CELL, STRATUM, COUNT, ("weighted", "variance"), is_sample=True, errors_of="weighted", if_unknown="fill"
    ),
    if_lacking="unsampled",
    needs_strata=True,
)
_COVARIATES = replace(COVARIATES, shape=replace(COVARIATES.shape, optional_keys=()))
_CLOSING = Traits(
    title="Closing census",
    shape=Shape(CELL, STRATUM, COUNT),
    if_surplus="refuse",
    needs_strata=True,
    is_exhaustive=True,
)
_TRUTH = truth_of(Shape(CELL, STRATUM, COUNT, if_unknown="drop_area"))

_A_SURVEY = ("survey", "a survey")
_METHODS = (
    Method(
        "census",
        Recipe("proxy_shares"),
        title="Earlier shares, unchanged",
        does="applies the earlier table's shares to today's populations",
    ),
    Method(
        "direct",
        Recipe("survey_shares"),
        title="The survey alone",
        does="uses the sample of each area as it stands",
        needs=_A_SURVEY,
    ),
    Method(
        "spree",
        Recipe(),
        title="Structure-preserving estimation (SPREE)",
        cites=("purcell",),
        does="keeps the earlier table's pattern and scales it to today's totals",
    ),
    Method(
        "gspree",
        Recipe(slopes="first"),
        title="Generalised SPREE",
        cites=("zhang", "correa"),
        does="lets the survey say how strongly the earlier pattern persists, then scales it to today's totals",
        needs=_A_SURVEY,
    ),
    Method(
        "gspree_pooled",
        Recipe(slopes="first", pooled=True),
        title="Generalised SPREE, strata pooled",
        cites=("zhang", "correa"),
        does="lets the survey say how strongly the earlier pattern persists in all strata together, "
        "then scales it to today's totals",
        needs=_A_SURVEY,
    ),
    Method(
        "gspree_combined",
        Recipe(slopes="all", convex=True),
        title="Generalised SPREE, tables combined",
        cites=("zhang", "correa"),
        does="lets the survey choose a mix of the earlier and partial tables, then scales it to today's totals",
        needs=_A_SURVEY,
    ),
    Method(
        "gspree_glsm",
        Recipe(slopes="first", by_variances=True),
        title="Generalised SPREE, weighted by precision",
        cites=("zhang", "correa"),
        does="lets the survey say how strongly the earlier pattern persists, weighting each area by its precision, "
        "then scales it to today's totals",
        needs=_A_SURVEY,
    ),
    Method(
        "mspree",
        Recipe(slopes="all", matrix=True),
        title="Multivariate SPREE",
        cites=("luna",),
        does="lets the survey say how each category's earlier pattern has changed, then scales it to today's totals",
        needs=_A_SURVEY,
    ),
    Method(
        "mixed_gspree",
        Recipe(slopes="all", area_effects=True),
        title="Generalised SPREE with area effects",
        cites=("zhang", "correa"),
        does="updates the earlier pattern from the whole survey, moves each area toward its own sample as far as "
        "that can be trusted, and scales the result to today's totals",
        needs=_A_SURVEY,
    ),
    Method(
        "mixed_mspree",
        Recipe(slopes="all", matrix=True, area_effects=True),
        title="Multivariate SPREE with area effects",
        cites=("luna",),
        does="updates each category's earlier pattern from the whole survey, moves each area toward its own sample "
        "as far as that can be trusted, and scales the result to today's totals",
        needs=_A_SURVEY,
    ),
    Method(
        HIERARCHICAL,
        Recipe("hierarchical"),
        title="Hierarchical model",
        cites=("zhang", "breslow", "gilmour"),
        does=HIERARCHICAL_DOES,
        needs=_A_SURVEY,
    ),
)
_PAPER_REPLICATES = 5000
# With more categories, a method that works on their pairs is fitted only if it is named.
_MOST_PAIRED = 20


class Bootstrap(Settings):
    """How synthetic populations and surveys are drawn."""

    population: Literal["redrawn", "fixed"] = Field("redrawn", description="fixed is the GSPREE paper's bootstrap.")
    sampling: Literal["multinomial", "poisson"] = "multinomial"
    variances: dict[Label, Annotated[float, Field(ge=0, le=25)]] | None = Field(
        None, description="Category -> variance of area effects."
    )
    variances_from: Label | None = Field(None, description="A further proxy, treated as a large sample.")
    variances_stratum: Label | None = Field(None, description="The stratum that variances_from covers.")


class Composition(StudyOfPlaces):
    """How does each area split by category now?"""

    question = "How each area's population splits by category"
    score = Score("misallocated", title="People misallocated", format="{:.2%}")
    declared_methods = _METHODS

    kind: Literal["composition"]
    period: Period = None
    proxies: Annotated[Several[Proxy], _PROXIES] = Field(
        min_length=1, description="Older or partial tables by area and category; the census first."
    )
    area_totals: Annotated[Input, _AREA_TOTALS] = Field(description="The present population of each area.")
    category_totals: Annotated[Input | None, _CATEGORY_TOTALS] = Field(
        None, description="The present population of each category, in all or by a level."
    )
    survey: Annotated[DatedInput | None, _SURVEY] = Field(None, description="Sample counts by area and category.")
    covariates: Annotated[Covariates | None, _COVARIATES] = Field(None, description="Predictors by area.")
    closing_census: Annotated[ClosingCensus | None, _CLOSING] = Field(None, description=CLOSING)
    truth: Annotated[Input | None, _TRUTH] = Field(None, description=TRUTH)
    census_period: Period = Field(None, description="The period of the first proxy. With it, the study runs over time.")
    periods: Several[int] = Field([], description=PERIODS)
    design_effect: dict[Label, Positive] | Positive | None = Field(
        None, description="One number, or one per category. Default: derived from the survey."
    )
    survey_bias: SurveyBias = SURVEY_BIAS
    fit_by: Label | None = Field(None, description="A column of areas whose groups get their own parameters.")
    structural_zeros: Zeros = Field([])
    zero_fill: Positive = Field(0.5, description="What a zero in a proxy counts as.")
    margin_tolerance: Tolerance = 0.05
    household_size: float = Field(
        3.0, ge=1, description="How many people come and go together. It widens small cells' intervals."
    )
    bootstrap: Bootstrap = Bootstrap()

    @property
    def over_time(self) -> bool:
        return self.census_period is not None

    @property
    def starts_at_census(self) -> bool:
        return self.over_time

    @property
    def meets_census(self) -> bool:
        return self.over_time

    def names(self, setting: str) -> list[str]:
        """The name of each proxy: the one that it was given, or else that of its study, file or table."""
        return [
            # A file goes by its name up to the first dot, and a table by its name after the last.
            proxy.name or proxy.study or PurePath(proxy.origin).name.split(".")[0 if proxy.file else -1]
            for proxy in self.proxies
        ]

    @property
    def starts_from_draws(self) -> bool:
        return super().starts_from_draws and self.bootstrap.population != "fixed"

    def why_no_draws(self) -> str | None:
        if self.bootstrap.population == "fixed":
            return "the replicates of  population: fixed  are samples of one made-up population"
        return super().why_no_draws()

    def leaves_out(self, recipe: Recipe, strata: int, categories: int) -> bool:
        """Whether a method is too slow to fit unasked, because it has a term for each pair of many categories."""
        # A study that lists `methods` has named every method that it fits.
        is_named = self.methods is not None or (self.publish != "auto" and self._recipe(self.publish) == recipe)
        return categories > _MOST_PAIRED and recipe.pairs_categories(strata) and not is_named

    def bytes_for_pairs(self, sizes: Mapping[str, int]) -> float:
        strata, categories, areas = (sizes.get(key, 1) for key in ("stratum", "category", "area"))
        recipes = [method.recipe for method in self.candidates()]
        fitted = [recipe for recipe in recipes if not self.leaves_out(recipe, strata, categories)]
        return max(recipe.bytes_for_pairs(strata, categories, areas) for recipe in fitted)

    def _recipe(self, method: str) -> Recipe:
        return self.known_methods()[method].recipe

    def groupings(self) -> list[str]:
        return list(dict.fromkeys(super().groupings() + ([self.fit_by] if self.fit_by else [])))

    def _traits(self, setting: str, spec: Input) -> Traits:
        """In a study over time, every input but `areas` may have a column of periods."""
        traits = super()._traits(setting, spec)
        if not self.over_time or setting == "areas":
            return traits
        return replace(traits, shape=replace(traits.shape, optional_keys=(*traits.shape.optional_keys, "period")))

    def _is_default(self, method: Method[Recipe]) -> bool:
        """A mix of proxies is not fitted by default where there is only one."""
        return super()._is_default(method) and not (method.recipe.convex and len(self.proxies) == 1)

    @model_validator(mode="before")
    @classmethod
    def _paper_replicates(cls, given: Any) -> Any:
        """The paper's bootstrap takes the paper's number of replicates, unless the study gives its own."""
        bootstrap = given.get("bootstrap") if isinstance(given, dict) else None
        fixed = isinstance(bootstrap, dict) and bootstrap.get("population") == "fixed"
        return {"replicates": _PAPER_REPLICATES, **given} if fixed else given

    @model_validator(mode="after")
    def _has_what_it_needs(self) -> Self:
        names, source = self.names("proxies"), self.bootstrap.variances_from
        if self.survey is None and self.category_totals is None and self.closing_census is None:
            raise ValueError("survey and category_totals are both missing. Give at least one.")
        if len(set(names)) < len(names):
            raise ValueError(f"proxies are named {listed(names)}. Give each its own name.")
        if source is not None and source not in names[1:]:
            raise ValueError(f'bootstrap.variances_from is "{source}", but must name a proxy after the first.')
        if source is not None and self.bootstrap.variances is not None:
            raise ValueError("bootstrap has both variances and variances_from. Keep one.")
        return self

    @model_validator(mode="after")
    def _runs_over_time_coherently(self) -> Self:
        if not self.over_time and (self.periods or self.closing_census):
            raise ValueError("census_period is missing, which periods and closing_census need.")
        if not self.over_time and self.survey and self.survey.period is not None:
            raise ValueError("census_period is missing, which the survey's period needs.")
        if self.survey and self.survey.period is not None and self.survey.period < (self.census_period or 0):
            raise ValueError(f"survey is of {self.survey.period}, which is before the census of {self.census_period}.")
        if self.over_time and self.fit_by:
            raise ValueError("fit_by cannot go with census_period. Name its column in nesting instead.")
        if self.over_time and self.bootstrap != Bootstrap():
            raise ValueError("bootstrap is for a study of one period, so it cannot go with census_period.")
        if self.over_time and self.proxies[0].level not in (None, "area"):
            raise ValueError("proxies must start with a census of the study's own areas, at which the series starts.")
        return self
