"""Crosstab studies: their inputs, methods and settings.

Each `Shape` gives an input's keys, optional keys and values, in that order. A level is a way of grouping the areas,
such as by region. A pattern is a table's odds ratios, which scaling it to an area's totals leaves as they are.
"""

from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from intercensal.common.problems import listed
from intercensal.kernels.recipes import CrosstabRecipe as Recipe
from intercensal.settings.inputs import Input, Label, Several
from intercensal.settings.studies import TRUTH, DesignEffect, Period, Positive, Study, Tolerance, Zeros
from intercensal.settings.traits import COUNT, DIMENSIONS, Method, Score, Shape, Traits, truth_of

_AXES = ("area", DIMENSIONS)
_TABLE = Shape((DIMENSIONS,), ("area",), COUNT, takes_level=True, if_unknown="fill")
_MARGINS = Traits(
    title="Known totals",
    shape=Shape((), _AXES, COUNT, takes_level=True, errors_of="count"),
    defines=_AXES,
    if_surplus="refuse",
    is_exhaustive=True,
    is_margin=True,
    is_met=True,
)
_INITIAL = Traits(title="Starting table", shape=_TABLE, defines=_AXES, holds_counts=False)
_SAMPLES = Traits(
    title="Sample",
    shape=replace(_TABLE, optional_values=("weighted",), is_sample=True, errors_of="weighted"),
    defines=_AXES,
    if_lacking="unsampled",
    if_surplus="pool",
)
_TRUTH = truth_of(Shape(_AXES, (), COUNT, if_unknown="drop_area"))

# A name with {level} stands for one method for each level that has a sample.
_METHODS = (
    Method(
        "independence",
        Recipe("ones"),
        title="Independence",
        cites=("simpson",),
        does="assumes that the variables are unrelated within an area",
    ),
    Method(
        "national",
        Recipe("national"),
        title="National pattern",
        cites=("simpson",),
        does="scales the national pattern to each area's totals",
        needs=("samples", "samples"),
    ),
    Method(
        "initial",
        Recipe("given"),
        title="Given pattern",
        cites=("simpson",),
        does="scales the given starting table to each area's totals",
        needs=("initial", "initial"),
    ),
    Method(
        "direct_{level}",
        Recipe("sample"),
        title="Sample by {level}",
        cites=("simpson",),
        does="scales the sample of each area's group to the area's totals",
    ),
    Method(
        "multilevel_{level}",
        Recipe("shrunk_sample"),
        title="Multilevel model by {level}",
        cites=("simpson",),
        does="blends the national pattern with the sample of each area's group, and scales it to the area's totals",
    ),
    Method(
        "multilevel",
        Recipe("all_levels"),
        title="Multilevel model of all samples",
        cites=("simpson",),
        does="blends the national pattern with the samples of all of an area's groups, "
        "and scales it to the area's totals",
        needs=("levels", "a sample with a level"),
    ),
    Method(
        "updated",
        Recipe("older_table"),
        title="Older table, updated",
        cites=("simpson",),
        does="moves each area's older table as the samples say that its groups have moved, "
        "and scales it to the area's totals",
        needs=("has_older_and_samples", "initial and samples"),
    ),
)


class Crosstab(Study):
    """What is each area's N-way table, given its margins?"""

    question = "The full table for each area, from its known totals"
    score = Score("rmse", title="Typical error in a cell", format="{:,.1f}")
    declared_methods = _METHODS

    kind: Literal["crosstab"]
    period: Period = None
    dimensions: Several[Label] = Field(min_length=1, max_length=12, description="The variables of the table.")
    margins: Annotated[Several[Input], _MARGINS] = Field(
        min_length=1, description="Known sub-tables. Later ones are scaled to earlier ones."
    )
    initial: Annotated[Input | None, _INITIAL] = Field(
        None, description="Your own initial values, or an older table, for all areas or for each."
    )
    samples: Annotated[Several[Input], _SAMPLES] = Field(
        [], description="Full tables from samples, each keyed by a level."
    )
    truth: Annotated[Input | None, _TRUTH] = Field(None, description=TRUTH)
    structural_zeros: Zeros = Field([])
    zero_fill: Positive = Field(0.001, description="What a zero initial value counts as.")
    margin_tolerance: Tolerance = 0.05
    design_effect: DesignEffect = None
    within_variance: Annotated[float, Field(ge=0, le=25)] | None = Field(
        None, description="Variance of log cells between areas of one group. Default: learnt, or a prior."
    )
    odds_ratio: dict[Label, tuple[Label, Label]] | None = Field(
        None, description="Two dimensions -> the two labels to contrast."
    )

    @property
    def levels(self) -> list[str]:
        """The levels of larger areas at which the study has samples."""
        return list(dict.fromkeys(sample.level for sample in self.samples if sample.level is not None))

    @property
    def has_older_and_samples(self) -> bool:
        return bool(self.initial and self.samples)

    def dimension_names(self) -> list[str]:
        return list(self.dimensions)

    def known_methods(self) -> dict[str, Method[Recipe]]:
        """The declared methods, with one for each level of the samples in place of each that is by level."""
        found = {}
        for method in _METHODS:
            levels: list[str | None] = [*self.levels] if method.recipe.is_by_level else [None]
            for level in levels:
                name = method.name.format(level=level)
                title = method.title.format(level=str(level).replace("_", " "))
                found[name] = replace(method, name=name, title=title, recipe=replace(method.recipe, level=level))
        return found

    @model_validator(mode="after")
    def _names_its_dimensions(self) -> Self:
        folded = [name.casefold() for name in self.dimensions]
        if len(set(folded)) < len(folded) or {"area", "count", "weighted"} & set(folded):
            raise ValueError('dimensions must differ from each other, and from "area", "count" and "weighted".')
        contrast = self.odds_ratio
        if contrast is not None and (len(contrast) != 2 or not set(contrast) <= set(self.dimensions)):
            raise ValueError(f"odds_ratio must name two of the dimensions {listed(self.dimensions)}.")
        return self
