"""The roles that each input of each kind of study takes."""

from dataclasses import dataclass

from intercensal.settings import Covariates, Crosstab, Input, Study

# Numbers that may be empty.
OPTIONAL_NUMBERS = ("variance",)


@dataclass(frozen=True)
class Shape:
    """Keys name a cell; values are added up within it; attributes are text about it."""

    keys: tuple[str, ...] = ()
    optional_keys: tuple[str, ...] = ()
    values: tuple[str, ...] = ()
    optional_values: tuple[str, ...] = ()
    attributes: tuple[str, ...] = ()
    optional_attributes: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    takes_level: bool = False
    counts_a_denominator: bool = False


_CELLS = Shape(("area", "category"), ("stratum",), ("count",))
_PROPORTION = ("count", "total")
_SHAPES = {
    ("composition", "proxies"): Shape(_CELLS.keys, ("stratum",), ("count",), takes_level=True),
    ("composition", "survey"): Shape(_CELLS.keys, ("stratum",), ("count",), ("weighted", "variance")),
    ("composition", "area_totals"): Shape(("area",), ("stratum",), ("count",)),
    ("composition", "category_totals"): Shape(("category",), ("stratum",), ("count",)),
    ("composition", "truth"): _CELLS,
    ("trend", "census"): Shape(("area",), ("period",), _PROPORTION),
    ("trend", "survey"): Shape(("area", "period"), (), _PROPORTION, ("weighted", "weighted_total")),
    ("trend", "area_totals"): Shape(("area",), ("period",), ("count",), counts_a_denominator=True),
    ("trend", "benchmarks"): Shape(("period",), (), _PROPORTION),
    ("trend", "truth"): Shape(("area", "period"), (), _PROPORTION),
    ("coverage", "census"): _CELLS,
    ("coverage", "survey"): Shape(
        ("area", "cluster", "category"), ("stratum",), ("matched", "census_only", "survey_only")
    ),
    ("coverage", "categories"): Shape(("category",), optional_attributes=("category_group", "sex")),
    ("coverage", "truth"): _CELLS,
}


def shape_of(study: Study, role: str, spec: Input) -> Shape:
    if role == "areas":
        return Shape(("area",), attributes=tuple(study.groupings()), optional_attributes=("area_name",))
    if isinstance(spec, Covariates):
        return Shape(("area",), ("period",), covariates=tuple(spec.use), takes_level=True)
    if isinstance(study, Crosstab):
        dimensions = tuple(study.dimensions)
        if role == "margins":
            return Shape((), ("area", *dimensions), ("count",), takes_level=True)
        if role == "truth":
            return Shape(("area", *dimensions), (), ("count",))
        weights = ("weighted",) if role == "samples" else ()
        return Shape(dimensions, ("area",), ("count",), weights, takes_level=True)
    return _SHAPES[study.kind, role]
