"""Coverage studies: their inputs, methods and settings.

Each `Shape` gives an input's keys, optional keys and values, in that order. The paper is that of Baffour and others. An
estimation area is a group of areas that share one adjustment.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from intercensal.kernels.recipes import CoverageRecipe as Recipe
from intercensal.settings.inputs import Input
from intercensal.settings.studies import TRUTH, Period, Study
from intercensal.settings.traits import AREAS, CELL, COUNT, STRATUM, Method, Score, Shape, Traits, truth_of

_AXES = (*CELL, *STRATUM)
_CENSUS = Traits(
    title="Census", shape=Shape(CELL, STRATUM, COUNT), defines=_AXES, needs_strata=True, is_exhaustive=True
)
_SURVEY = Traits(
    title="Survey",
    shape=Shape(
        ("area", "cluster", "category"), STRATUM, ("matched", "census_only", "survey_only"), if_unknown="drop_row"
    ),
    defines=_AXES,
    if_lacking="unsampled",
    if_surplus="refuse",
    needs_strata=True,
)
_CATEGORIES = Traits(
    title="Categories", shape=Shape(("category",), optional_attributes=("category_group", "sex")), if_surplus="ignore"
)
_OVERCOUNT = Traits(title="Rates of overcount", shape=Shape((), _AXES, ("rate",), errors_of="rate"), holds_counts=False)
_DEPENDENCE = Traits(
    title="Odds ratios of dependence",
    shape=Shape((), _AXES, ("odds_ratio",), errors_of="odds_ratio"),
    holds_counts=False,
)
_TRUTH = truth_of(Shape(CELL, STRATUM, COUNT, if_unknown="drop_area"))

# The paper's methods are ranked in its order of preference, with its own strategy, hybrid, first.
_METHODS = (
    Method(
        "synthetic",
        Recipe(),
        title="Synthetic ratio",
        cites=("baffour",),
        does="applies the same adjustment throughout each estimation area",
        rank=2,
    ),
    Method(
        "direct",
        Recipe(direct=True),
        title="Each area's own ratio",
        cites=("baffour",),
        does="adjusts each area by its own sample as it stands",
        rank=4,
    ),
    Method(
        "local_fixed",
        Recipe(area_effects="all"),
        title="Ratio with area effects",
        cites=("baffour",),
        does="adjusts each estimation area by category, and gives every area within it an effect of its own",
        rank=3,
    ),
    Method(
        "hybrid",
        Recipe(area_effects="tested"),
        title="Synthetic ratio, except for local failures",
        cites=("baffour",),
        does="applies the same adjustment throughout each estimation area, "
        "except where the survey shows a local failure",
        rank=1,
    ),
    Method(
        "logistic",
        Recipe(area_effects="shrunk"),
        title="Hierarchical logistic model",
        cites=("baffour", "breslow"),
        does="estimates each person's chance of being counted from their category, stratum and area, "
        "and divides the census count by it",
    ),
)


class Coverage(Study):
    """How many people did the census miss?"""

    question = "The population, adjusted for the people whom the census missed"
    score = Score("area_total_rrmse", title="Typical error in an area's total", format="{:.2%}")
    without_criterion = (
        "The hierarchical model is the first choice, and then the order that Baffour and others recommend."
    )
    corrects_census = True
    declared_methods = _METHODS

    kind: Literal["coverage"]
    period: Period = None
    census: Annotated[Input, _CENSUS] = Field(description="Raw counts by area, stratum and category.")
    survey: Annotated[Input, _SURVEY] = Field(
        description="Matched, census-only and survey-only counts by cluster and category."
    )
    areas: Annotated[Input, AREAS] = Field(description="One row per area, with its estimation area.")
    categories: Annotated[Input | None, _CATEGORIES] = Field(
        None, description="One row per category, with its group and its sex."
    )
    overcount: Annotated[Input | None, _OVERCOUNT] = Field(
        None, description="The part of the census count that is in error, by any of area, stratum and category."
    )
    dependence: Annotated[Input | None, _DEPENDENCE] = Field(
        None, description="The odds ratio between being counted by the census and by the survey, by the same keys."
    )
    truth: Annotated[Input | None, _TRUTH] = Field(None, description=TRUTH)
    dual_system: Literal["chapman", "plain"] = Field("chapman", description="The form of the dual-system estimate.")
    simulations: int = Field(
        0, ge=0, le=1_000_000, description="Censuses and surveys to simulate from truth; the paper used 400."
    )

    def groupings(self) -> list[str]:
        return list(dict.fromkeys(["estimation_area", *super().groupings()]))

    @model_validator(mode="after")
    def _simulates_from_truth(self) -> Self:
        if self.simulations and self.truth is None:
            raise ValueError("simulations needs truth, the population to draw censuses from.")
        return self
