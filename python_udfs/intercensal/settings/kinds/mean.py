"""Mean studies: their inputs, methods and settings.

Each `Shape` gives an input's keys, optional keys and values, in that order.
"""

from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from intercensal.kernels.recipes import MeanRecipe as Recipe
from intercensal.settings.inputs import Covariates, Input, Several
from intercensal.settings.measures import MEANS
from intercensal.settings.studies import HIERARCHICAL, PERIODS, TRUTH, DesignEffect, Period, StudyOfPlaces
from intercensal.settings.traits import COUNT, COVARIATES, Method, Score, Shape, Traits, truth_of

_MEANS = Shape(("area",), ("period",), ("mean",), if_unknown="drop_row")
# Unless area_totals names the areas, they are all that any input has.
_CENSUS = Traits("Earlier means", _MEANS, defines=("area",), defines_jointly=True, if_lacking="ignore")
_SURVEY = replace(
    _CENSUS,
    title="Survey",
    shape=replace(_MEANS, optional_values=("count", "variance"), errors_of="mean"),
    if_lacking="unsampled",
)
_RECORDS = replace(_MEANS, optional_values=("count", "weighted"), is_sample=True)
_AREA_TOTALS = Traits(
    title="Population of each area", shape=Shape(("area",), ("period",), COUNT), defines=("area",), is_exhaustive=True
)
_BENCHMARKS = Traits(
    title="Means of larger areas to match",
    shape=replace(_MEANS, keys=(), errors_of="mean", takes_level=True),
    if_lacking="ignore",
    is_met=True,
)

_METHODS = (
    Method(
        "direct",
        Recipe("direct"),
        title="The survey alone",
        does="uses each area's sample as it stands, and a regression where it has none",
        rank=2,
    ),
    Method(
        "synthetic",
        Recipe("synthetic"),
        title="Regression alone",
        cites=("rao",),
        does="predicts each area by a regression, without its own sample",
        rank=1,
    ),
    Method(
        "fay_herriot",
        Recipe("fay_herriot"),
        title="Fay-Herriot model",
        cites=("fay", "rao"),
        does="blends each area's sample with a regression, in proportion to the precision of each",
    ),
    Method(
        HIERARCHICAL,
        Recipe("hierarchical"),
        title="Hierarchical model",
        cites=("fay", "breslow", "gilmour"),
        does="predicts each area from its earlier figure, its predictors and its neighbours, and moves it toward its "
        "own sample only as far as the survey can be trusted",
    ),
)


class Mean(StudyOfPlaces):
    """What is the mean of something, such as income, in each area?"""

    question = "The mean in each area"
    score = Score("rmse", title="Typical error in a mean", format="{:,.4g}")
    measure = MEANS
    declared_methods = _METHODS

    kind: Literal["mean"]
    period: Period = None
    area_totals: Annotated[Input | None, _AREA_TOTALS] = Field(
        None, description="The population that each mean is over, which weights it in larger areas."
    )
    census: Annotated[Input | None, _CENSUS] = Field(None, description="An earlier mean for each area.")
    survey: Annotated[Input, _SURVEY] = Field(description="Means with their errors by area, or records.")
    covariates: Annotated[Covariates | None, replace(COVARIATES, defines=("area",), defines_jointly=True)] = Field(
        None, description="Predictors by area, or by area and period."
    )
    benchmarks: Annotated[Input | None, _BENCHMARKS] = Field(
        None, description="Means of the whole study, or by a level, which estimates are made to match."
    )
    truth: Annotated[Input | None, truth_of(_MEANS)] = Field(None, description=TRUTH)
    periods: Several[int] = Field([], description=PERIODS)
    transform: Literal["none", "log"] = Field("none", description="log suits skewed values, such as incomes.")
    design_effect: DesignEffect = None
    survey_bias: float = Field(
        0.03, ge=0, le=1, description="How far the survey may stand from the truth, as a fraction of the mean."
    )

    @property
    def over_time(self) -> bool:
        return True

    def _traits(self, setting: str, spec: Input) -> Traits:
        """The input `areas` may add areas that no other input has, and a survey of records has other columns."""
        traits = super()._traits(setting, spec)
        if setting == "areas":
            return replace(traits, defines=("area",), defines_jointly=True)
        return replace(traits, shape=_RECORDS) if setting == "survey" and spec.records else traits

    @model_validator(mode="after")
    def _has_the_weights_it_needs(self) -> Self:
        needing_totals = {
            "roll_up": self.larger_levels(),
            "benchmarks": self.benchmarks,
            "disclosure.withhold_below": self.disclosure.withhold_below,
        }
        used = [setting for setting, given in needing_totals.items() if given]
        if used and self.area_totals is None:
            raise ValueError(f"area_totals is missing, which {used[0]} needs for the population of each area.")
        if self.design_effect is not None and not self.survey.records:
            raise ValueError("design_effect is for records. Published means have their design in their errors.")
        return self
