"""The types in which a kind's module declares its inputs and its methods.

A role is what a column means to a study, such as area or count, whatever the user's file calls it.
"""

from dataclasses import dataclass, replace
from typing import Generic, Literal, TypeVar

DESIGN_ROLES = ("design_stratum", "cluster")
ERROR_ROLES = ("standard_error", "margin_of_error")
COORDINATE_PAIRS = (("longitude", "latitude"), ("x", "y"))
COORDINATE_ROLES = tuple(role for pair in COORDINATE_PAIRS for role in pair)
# Roles that a study may set to null, because a column may have such a name by chance.
NULLABLE_ROLES = (*DESIGN_ROLES, *ERROR_ROLES, *COORDINATE_ROLES, "mean", "weighted")
# Numbers that may be empty.
OPTIONAL_NUMBERS = ("variance", *ERROR_ROLES)
# The numbers that are staged under their role's name.
STAGED_NUMBERS = ("count", "weighted", "total", "weighted_total", "variance", "matched", "census_only", "survey_only")
# Numbers that cannot be added up.
RATE_ROLES = ("rate", "odds_ratio", "mean")
NUMBER_ROLES = (*STAGED_NUMBERS, *RATE_ROLES, *ERROR_ROLES, *COORDINATE_ROLES)
ROLES = (
    *("area", "stratum", "category", "period", *DESIGN_ROLES),
    *("area_name", "estimation_area", "category_group", "sex", *NUMBER_ROLES),
)

CELL, STRATUM, COUNT = ("area", "category"), ("stratum",), ("count",)
# Among keys or axes, this stands for all of the study's own dimensions.
DIMENSIONS = "<dimensions>"


@dataclass(frozen=True)
class Shape:
    """The roles of one input's columns. An input needs all those that are not optional."""

    # Keys name a cell, values are numbers about it, and attributes are text about it.
    keys: tuple[str, ...] = ()
    optional_keys: tuple[str, ...] = ()
    values: tuple[str, ...] = ()
    optional_values: tuple[str, ...] = ()
    attributes: tuple[str, ...] = ()
    optional_attributes: tuple[str, ...] = ()
    # The user's own columns of predictors.
    covariates: tuple[str, ...] = ()
    # Whether it may be keyed by larger areas, through the setting `level`.
    takes_level: bool = False
    takes_coordinates: bool = False
    # Its `count` is the population that a proportion is out of, and not the proportion's own count.
    counts_a_denominator: bool = False
    # A sample takes the roles of a survey's design.
    is_sample: bool = False
    # The value that a standard error belongs to, if the input may have one.
    errors_of: str | None = None
    # What becomes of a figure that is marked as unknown: see `intake/figures/unknowns.py`.
    if_unknown: Literal["refuse", "fill", "drop_row", "drop_area", "empty"] = "refuse"

    @property
    def rates(self) -> tuple[str, ...]:
        """The numbers that are no counts: they may be negative, and cannot be added up."""
        return (*self.covariates, *(role for role in self.values if role in RATE_ROLES))

    @property
    def roles(self) -> list[str]:
        """Every role that the input may have a column for."""
        roles = [*self.keys, *self.optional_keys, *self.values, *self.optional_values]
        roles += [*self.attributes, *self.optional_attributes]
        if self.takes_coordinates:
            roles += COORDINATE_ROLES
        return [*roles, *self.design_roles, *self.error_roles]

    @property
    def design_roles(self) -> tuple[str, ...]:
        """The roles of a survey's design, which a sample takes."""
        return self._other_than_keys(DESIGN_ROLES) if self.is_sample else ()

    @property
    def error_roles(self) -> tuple[str, ...]:
        """The roles of published errors, which an input with `errors_of` takes."""
        return self._other_than_keys(ERROR_ROLES) if self.errors_of else ()

    def _other_than_keys(self, roles: tuple[str, ...]) -> tuple[str, ...]:
        """A crosstab's dimension may have a role's name, and then takes that role's place."""
        return tuple(role for role in roles if role not in (*self.keys, *self.optional_keys))


@dataclass(frozen=True)
class Traits:
    """One input: its title in the report, its columns, and how it must fit the other inputs of its study.

    Staging reads the traits as columns of `stg_inputs`.
    """

    title: str
    shape: Shape
    # The axes, such as area or category, whose labels it sets for the study, unless an earlier input does.
    defines: tuple[str, ...] = ()
    # If no input defines an axis alone, it has all the labels of the inputs that define it jointly.
    defines_jointly: bool = False
    # What follows if it lacks one of the study's labels. "unsampled", "unscored" and "unnamed" warn that the label has
    # no sample, is not scored, or has no name.
    if_lacking: Literal["refuse", "unsampled", "unscored", "unnamed", "ignore"] = "refuse"
    # What follows if it has an area that the study lacks. With "pool", those rows count toward the national table only.
    if_surplus: Literal["refuse", "leave_out", "pool", "ignore"] = "leave_out"
    # It must be by stratum if any input is.
    needs_strata: bool = False
    # Its counts are the population at the census, or now. The two are compared.
    population: Literal["then", "now"] | None = None
    # Its areas are added up, so a larger area among them would count people twice.
    is_exhaustive: bool = False
    # Its figures are counts, which may be percentages by mistake or have a total among them.
    holds_counts: bool = True
    # It is a margin of a larger table, whose sums can be 1 or 100 by chance, so percentages take more evidence.
    is_margin: bool = False
    # The estimates add up to it, so anyone who has it can find a withheld cell by subtraction.
    is_met: bool = False
    # The attributes that an area may lack.
    may_lack: tuple[str, ...] = ()

    @property
    def inherits_errors(self) -> bool:
        """Whether the fit takes its counts as known. If an earlier study gives them, that study's draws come too."""
        # Only the input `truth` is "unscored", and no fit reads it.
        return "count" in self.shape.values and not self.shape.is_sample and self.if_lacking != "unscored"

    def with_dimensions(self, dimensions: list[str]) -> "Traits":
        """The traits with a study's own dimensions in place of the placeholder `DIMENSIONS`."""

        def expanded(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(key for name in names for key in (dimensions if name == DIMENSIONS else [name]))

        shape = replace(self.shape, keys=expanded(self.shape.keys), optional_keys=expanded(self.shape.optional_keys))
        return replace(self, shape=shape, defines=expanded(self.defines))


AREAS = Traits(
    title="Areas",
    shape=Shape(("area",), optional_attributes=("area_name",), takes_coordinates=True),
    if_lacking="unnamed",
    if_surplus="ignore",
)
BOUNDARIES = Traits(title="Boundaries", shape=Shape(("area",)), if_lacking="ignore", if_surplus="ignore")
COVARIATES = Traits(title="Predictors", shape=Shape(("area",), ("period",), takes_level=True), if_lacking="ignore")


def truth_of(shape: Shape) -> Traits:
    """The traits of a kind's input `truth`, which has this shape."""
    return Traits(title="True figures, used only to score", shape=shape, if_lacking="unscored")


_Recipe = TypeVar("_Recipe", covariant=True)


@dataclass(frozen=True)
class Method(Generic[_Recipe]):
    """One of a kind's methods. Its `recipe` tells the kind's kernels what to fit.

    Readers of the report see its `title`, and `does` completes the sentence "This method ...".
    """

    name: str
    recipe: _Recipe
    title: str
    does: str
    # The works that it rests on, by their keys in report/references.py.
    cites: tuple[str, ...] = ()
    # The setting that it needs, and the words for that in a message.
    needs: tuple[str, str] | None = None
    # Where the criterion cannot choose between methods, the lowest rank is published.
    rank: int = 0


@dataclass(frozen=True)
class Score:
    """The statistic by which the report compares a kind's methods with the truth."""

    statistic: str
    title: str
    format: str
