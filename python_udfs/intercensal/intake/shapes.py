"""The roles that each input of each kind of study takes."""

from dataclasses import dataclass, replace
from typing import Literal

from intercensal.settings import Covariates, Crosstab, Input, Study

DESIGN_ROLES = ("design_stratum", "cluster")
ERROR_ROLES = ("standard_error", "margin_of_error")
# Numbers that may be empty.
OPTIONAL_NUMBERS = ("variance", *ERROR_ROLES)


@dataclass(frozen=True)
class Shape:
    """Keys name a cell; values are added up within it; attributes are text about it.

    A sample takes the roles of a survey design. `errors_of` is the value that a standard error belongs to, and
    `if_unknown` is what becomes of a count that is marked as unknown: see `intake/unknowns.py`.
    """

    keys: tuple[str, ...] = ()
    optional_keys: tuple[str, ...] = ()
    values: tuple[str, ...] = ()
    optional_values: tuple[str, ...] = ()
    attributes: tuple[str, ...] = ()
    optional_attributes: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    takes_level: bool = False
    counts_a_denominator: bool = False
    is_sample: bool = False
    errors_of: str | None = None
    if_unknown: Literal["refuse", "fill", "drop_row", "drop_area", "empty"] = "refuse"

    @property
    def roles(self) -> list[str]:
        roles = [*self.keys, *self.optional_keys, *self.values, *self.optional_values]
        roles += [*self.attributes, *self.optional_attributes]
        return [*roles, *DESIGN_ROLES * self.is_sample, *ERROR_ROLES * bool(self.errors_of)]


_CELL, _STRATUM, _COUNT, _PROPORTION = ("area", "category"), ("stratum",), ("count",), ("count", "total")
_TRUTH = Shape(_CELL, _STRATUM, _COUNT, if_unknown="drop_area")
_SHAPES = {
    ("composition", "proxies"): Shape(_CELL, _STRATUM, _COUNT, takes_level=True, if_unknown="fill"),
    ("composition", "survey"): Shape(
        _CELL, _STRATUM, _COUNT, ("weighted", "variance"), is_sample=True, errors_of="weighted", if_unknown="fill"
    ),
    ("composition", "area_totals"): Shape(("area",), _STRATUM, _COUNT, errors_of="count"),
    ("composition", "category_totals"): Shape(("category",), _STRATUM, _COUNT, errors_of="count"),
    ("composition", "truth"): _TRUTH,
    ("trend", "census"): Shape(("area",), ("period",), _PROPORTION, if_unknown="empty"),
    ("trend", "survey"): Shape(
        ("area", "period"),
        values=_PROPORTION,
        optional_values=("weighted", "weighted_total"),
        is_sample=True,
        errors_of="weighted",
        if_unknown="drop_row",
    ),
    ("trend", "area_totals"): Shape(("area",), ("period",), _COUNT, counts_a_denominator=True, errors_of="count"),
    ("trend", "benchmarks"): Shape(("period",), (), _PROPORTION, errors_of="count", if_unknown="drop_row"),
    ("trend", "truth"): Shape(("area", "period"), (), _PROPORTION, if_unknown="drop_row"),
    ("coverage", "census"): Shape(_CELL, _STRATUM, _COUNT),
    ("coverage", "survey"): Shape(
        ("area", "cluster", "category"), _STRATUM, ("matched", "census_only", "survey_only"), if_unknown="drop_row"
    ),
    ("coverage", "categories"): Shape(("category",), optional_attributes=("category_group", "sex")),
    ("coverage", "truth"): _TRUTH,
}


def shape_of(study: Study, role: str, spec: Input) -> Shape:
    if role == "areas":
        return Shape(("area",), attributes=tuple(study.groupings()), optional_attributes=("area_name",))
    if isinstance(spec, Covariates):
        return Shape(("area",), ("period",), covariates=tuple(spec.use), takes_level=True)
    if isinstance(study, Crosstab):
        dimensions = tuple(study.dimensions)
        if role == "margins":
            return Shape((), ("area", *dimensions), _COUNT, takes_level=True, errors_of="count")
        if role == "truth":
            return Shape(("area", *dimensions), (), _COUNT, if_unknown="drop_area")
        initial = Shape(dimensions, ("area",), _COUNT, takes_level=True, if_unknown="fill")
        if role == "initial":
            return initial
        return replace(initial, optional_values=("weighted",), is_sample=True, errors_of="weighted")
    return _SHAPES[study.kind, role]
