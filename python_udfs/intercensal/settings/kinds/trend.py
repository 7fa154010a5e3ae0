"""Trend studies: their inputs, methods and settings.

Each `Shape` gives an input's keys, optional keys and values, in that order. A path is a proportion's course over time.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from intercensal.kernels.recipes import TrendRecipe as Recipe
from intercensal.settings.inputs import ClosingCensus, Covariates, Input, Several
from intercensal.settings.measures import PROPORTIONS
from intercensal.settings.studies import (
    CLOSING,
    HIERARCHICAL,
    HIERARCHICAL_DOES,
    PERIODS,
    SURVEY_BIAS,
    TRUTH,
    DesignEffect,
    Period,
    StudyOfPlaces,
    SurveyBias,
)
from intercensal.settings.traits import COUNT, COVARIATES, Method, Score, Shape, Traits, truth_of

_PROPORTION = ("count", "total")
_CENSUS = Traits(
    title="Census",
    shape=Shape(("area",), ("period",), _PROPORTION, if_unknown="empty"),
    defines=("area",),
    population="then",
    is_exhaustive=True,
)
_CLOSING = Traits(
    title="Closing census", shape=Shape(("area",), ("period",), _PROPORTION), if_surplus="refuse", is_exhaustive=True
)
_SURVEY = Traits(
    title="Survey",
    shape=Shape(
        ("area", "period"),
        values=_PROPORTION,
        optional_values=("weighted", "weighted_total"),
        is_sample=True,
        errors_of="weighted",
        if_unknown="drop_row",
    ),
    defines=("area",),
    defines_jointly=True,
    if_lacking="unsampled",
)
_AREA_TOTALS = Traits(
    title="Population of each area",
    shape=Shape(("area",), ("period",), COUNT, counts_a_denominator=True, errors_of="count"),
    defines=("area",),
    defines_jointly=True,
    population="now",
    is_exhaustive=True,
)
_BENCHMARKS = Traits(
    title="National figures to match",
    shape=Shape(("period",), (), _PROPORTION, errors_of="count", if_unknown="drop_row"),
    is_met=True,
)
_TRUTH = truth_of(Shape(("area", "period"), (), _PROPORTION, if_unknown="drop_row"))

_A_CENSUS = ("census", "a census")
# The multilevel models are ranked from the simplest.
_METHODS = (
    Method(
        "saep",
        Recipe("each_period"),
        title="Regression for each period",
        cites=("yar",),
        does="predicts each period from the census and that period's survey alone",
    ),
    Method(
        "yearly",
        Recipe("multilevel", "yearly"),
        title="Multilevel model with yearly effects",
        cites=("yar",),
        does="follows the national path, with a separate local adjustment in each period",
        rank=4,
    ),
    Method(
        "linear",
        Recipe("multilevel", "linear"),
        title="Multilevel model with straight paths",
        cites=("yar", "heady"),
        does="gives each area a straight path, drawn toward the national one",
        rank=2,
    ),
    Method(
        "ar1",
        Recipe("multilevel", "ar1"),
        title="Multilevel model with fading effects",
        cites=("yar",),
        does="follows the national path, with local departures that fade over time",
        rank=3,
    ),
    Method(
        "random_walk",
        Recipe("multilevel", "random_walk"),
        title="Multilevel model with lasting effects",
        cites=("yar",),
        does="follows the national path, with local departures that build up from the census",
        rank=1,
    ),
    Method(
        "uprated",
        Recipe("uprated", national_weight=1.0),
        title="Census moved by the national trend",
        cites=("heady",),
        does="moves every area's census figure by the national trend",
        needs=_A_CENSUS,
    ),
    Method(
        "local",
        Recipe("uprated", national_weight=0.0),
        title="Census moved by the area's trend",
        cites=("heady",),
        does="moves each area's census figure by the trend in its own sample",
        needs=_A_CENSUS,
    ),
    Method(
        "composite",
        Recipe("uprated"),
        title="Census moved by a blend of trends",
        cites=("heady",),
        does="moves each census figure by a blend of the national trend and the area's own",
        needs=_A_CENSUS,
    ),
    Method(
        HIERARCHICAL,
        Recipe("hierarchical"),
        title="Hierarchical model",
        cites=("yar", "breslow", "gilmour"),
        does=HIERARCHICAL_DOES,
    ),
)


class Trend(StudyOfPlaces):
    """How has a census proportion moved in each area?"""

    question = "How a proportion has moved in each area"
    score = Score("share_rmse", title="Typical error in the last share", format="{:.2%}")
    criterion = "bic"
    measure = PROPORTIONS
    declared_methods = _METHODS

    kind: Literal["trend"]
    census: Annotated[Input | None, _CENSUS] = Field(None, description="Count and total by area.")
    survey: Annotated[Input, _SURVEY] = Field(description="Count and total by area and period.")
    area_totals: Annotated[Input | None, _AREA_TOTALS] = Field(
        None, description="The population by area, or by area and period."
    )
    covariates: Annotated[Covariates | None, COVARIATES] = Field(
        None, description="Predictors by area, or by area and period."
    )
    benchmarks: Annotated[Input | None, _BENCHMARKS] = Field(
        None, description="National count and total by period, which estimates are made to match."
    )
    closing_census: Annotated[ClosingCensus | None, _CLOSING] = Field(None, description=CLOSING)
    truth: Annotated[Input | None, _TRUTH] = Field(None, description=TRUTH)
    census_period: Period = Field(
        None, description="Default: the census's period column, or else the first survey period."
    )
    periods: Several[int] = Field([], description=PERIODS)
    definition: Literal["survey", "census"] | None = Field(
        None, description="Whose level the series has. Default: survey, or census with a closing_census."
    )
    design_effect: DesignEffect = None
    survey_bias: SurveyBias = SURVEY_BIAS
    gamma_by_period: bool = Field(False, description="Give `yearly` a census coefficient for each period.")

    @property
    def over_time(self) -> bool:
        return True

    @property
    def starts_at_census(self) -> bool:
        return self.census is not None

    @property
    def meets_census(self) -> bool:
        return self.definition == "census" or self.closing_census is not None

    @model_validator(mode="after")
    def _has_the_census_it_meets(self) -> Self:
        if self.meets_census and self.census is None:
            raise ValueError("census is missing, which closing_census and  definition: census  need.")
        if self.definition == "survey" and self.closing_census is not None:
            raise ValueError(
                "definition is survey, but a series with a closing_census meets both censuses. Remove one."
            )
        return self

    @model_validator(mode="after")
    def _protects_counts_it_has(self) -> Self:
        if self.area_totals is None and (self.disclosure.round_to or self.disclosure.withhold_below):
            raise ValueError("disclosure acts on counts, which a trend study has only with area_totals.")
        return self
