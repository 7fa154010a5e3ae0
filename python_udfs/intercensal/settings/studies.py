"""The settings that every kind of study takes, and what follows from a kind's declared inputs and methods.

Readers are those who use the published figures. A draw is one bootstrap replicate of them. A level is a column of the
input `areas` that groups the areas, such as region.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from intercensal.common.problems import listed, suggestion
from intercensal.settings.inputs import Boundaries, Columns, Covariates, Input, Label, Settings, Several
from intercensal.settings.measures import COUNTS, Measure
from intercensal.settings.traits import AREAS, NULLABLE_ROLES, NUMBER_ROLES, ROLES, Method, Score, Traits

Positive = Annotated[float, Field(gt=0)]
Metadata = Annotated[Label, Field(min_length=1, max_length=5000)]
Period = Annotated[
    int | None, Field(description="The period that the estimates describe, such as a year.", ge=-(2**31), lt=2**31)
]
Tolerance = Annotated[float, Field(ge=0, lt=1, description="The relative gap up to which margins are scaled to agree.")]
Zeros = Annotated[
    Several[dict[Label, Several[Label]]], Field(description="Cells that cannot occur, each as role -> labels.")
]
DesignEffect = Annotated[
    Positive | None, Field(description="How many respondents count as one. Default: derived from the survey.")
]
SurveyBias = Annotated[
    float, Field(ge=0, le=2, description="How far the whole survey may stand from the census, as an s.d. of logs.")
]
SURVEY_BIAS = 0.07
HIERARCHICAL = "hierarchical"
HIERARCHICAL_DOES = (
    "starts from the earlier pattern, and moves it for all areas together and for each alone "
    "only as far as the survey can be trusted to show a change"
)
TRUTH = "The true figures. They are read only to score the methods."
CLOSING = "A later census, which the series then meets too."
PERIODS = "Further periods to estimate, which have no survey."
_AREAS = "One row per area, with its name, its coordinates and the groups it belongs to."


@dataclass(frozen=True)
class StudyInput:
    """One input of a study. `name` is the one in messages, such as proxies[census] for the `setting` proxies."""

    setting: str
    name: str
    spec: Input
    traits: Traits


class Disclosure(Settings):
    """What `publish` and `report` do to a release's figures on the way out."""

    round_to: Annotated[int, Field(ge=1)] | Annotated[float, Field(ge=1e-9, le=1e15)] | None = Field(
        None, description="Round counts to multiples of this, keeping margins. For means it may be a fraction."
    )
    withhold_below: Positive | None = Field(None, description="Withhold cells with an estimate under this.")
    withhold_cv_above: Positive | None = Field(
        None, le=2, description="Withhold cells whose CV is past this, as a fraction."
    )
    protect: bool = Field(
        default_factory=lambda given: given.get("withhold_below") is not None,
        description="Withhold further cells, so that none can be narrowed down. Default: true with withhold_below.",
    )
    min_respondents: int = Field(
        10, ge=0, description="An area's own survey figures leave only if it has so many respondents. 0 for any."
    )

    @model_validator(mode="after")
    def _protects_what_it_withholds(self) -> Self:
        if self.protect and not (self.withhold_below or self.withhold_cv_above):
            raise ValueError("has protect, but withholds nothing. Give withhold_below or withhold_cv_above.")
        return self


class Study(Settings):
    """The settings of one study. Each kind subclasses this, and its inputs are the fields that have `Traits`."""

    # For the report: the question that the kind answers, and how its methods are compared with a truth.
    question: ClassVar[str]
    score: ClassVar[Score]
    # The statistic that chooses among its methods, and what the report says of the choice where there is none.
    criterion: ClassVar[str] = "aic"
    without_criterion: ClassVar[str] = "It makes the most use of the inputs that were given."
    measure: ClassVar[Measure] = COUNTS
    # Its estimates are of the census's own date, so they differ from it in their counts more than in shares.
    corrects_census: ClassVar[bool] = False
    declared_methods: ClassVar[tuple[Method[Any], ...]]

    kind: str
    # Metadata for readers stays out of the stored settings, so that a change to it refits nothing.
    title: Metadata | None = Field(None, exclude=True, description="What readers see in place of the study's name.")
    description: Metadata | None = Field(None, exclude=True, description="What the figures are, in a few sentences.")
    unit: Metadata | None = Field(None, exclude=True, description="What is counted or measured, such as households.")
    sources: Several[Metadata] = Field(
        [], exclude=True, description="Where the inputs come from, as they should be credited."
    )
    areas: Annotated[Input | None, AREAS] = Field(None, description=_AREAS)
    boundaries: Boundaries | None = Field(None, description="Each area's shape, for maps and for its centre.")
    truth: Input | None = Field(None, description=TRUTH)
    columns: Columns = Field({}, description="Role -> your column, for every input.")
    methods: Several[str] | None = Field(None, min_length=1, description="Default: all that the inputs allow.")
    publish: str = Field("auto", description="The method to publish.")
    replicates: int = Field(200, ge=0, le=1_000_000, description="Replicates behind the intervals; 0 for none.")
    seed: int = Field(0, ge=0, description="Seeds the replicates.")
    keep_draws: bool | None = Field(
        None, description="Keep the replicates, for questions in SQL. Default: unless too many."
    )
    confidence: float = Field(0.95, gt=0, lt=1, description="The level of the intervals.")
    roll_up: Several[Label] = Field([], description='Columns of areas to give totals for; "all" is the whole study.')
    evidence: bool = Field(True, description="Derive the checks, cross-validation, sensitivity and explanations.")
    disclosure: Disclosure = Disclosure()
    review: bool = Field(False, description="A build cuts a draft, which readers get only once it is approved.")

    @classmethod
    def declared_inputs(cls) -> dict[str, Traits]:
        """The traits of each setting that is an input, in the order of reading: the kind's own, and then the common
        ones.

        An input that is read earlier lends the spelling of its labels to those after it.
        """
        declared = {
            name: annotation
            for name, field in cls.model_fields.items()
            for annotation in field.metadata
            if isinstance(annotation, Traits)
        }
        # The sort is stable, and moves the settings that every study has to the end.
        return dict(sorted(declared.items(), key=lambda item: item[0] in Study.model_fields))

    @property
    def over_time(self) -> bool:
        """Whether it estimates a series of periods."""
        return False

    @property
    def is_series_of_tables(self) -> bool:
        """Whether it estimates a table of categories for each period, as a composition with a `census_period` does."""
        return self.over_time and self.measure.has_categories

    @property
    def starts_at_census(self) -> bool:
        """Whether it is a series whose first period is that of a census. It need not agree with that census."""
        return False

    @property
    def meets_census(self) -> bool:
        """Whether it is a series whose figures in a census's period are that census's own."""
        return False

    def metadata(self) -> dict[str, str | None]:
        """The title, description, unit and sources that readers see. The sources are on one line each."""
        sources = "\n".join(" ".join(source.split()) for source in self.sources)
        return {"title": self.title, "description": self.description, "unit": self.unit, "sources": sources or None}

    def inputs(self) -> list[StudyInput]:
        """The inputs that the study gives, in the order of reading."""
        return [StudyInput(setting, name, spec, self._traits(setting, spec)) for setting, name, spec in self._given()]

    def earlier_studies(self) -> dict[str, str]:
        """For each input that reads another study, that study's name."""
        return {name: str(spec.study) for _, name, spec in self._given() if spec.study is not None}

    @property
    def starts_from_draws(self) -> bool:
        """Whether its replicates can take up the draws of earlier studies."""
        return self.replicates > 0

    def names(self, setting: str) -> list[str]:
        """The name of each input of a setting that takes a list. By default they are numbered from 1."""
        return [str(number + 1) for number in range(len(getattr(self, setting)))]

    def dimension_names(self) -> list[str]:
        """The variables of a crosstab, which the study names itself. Other kinds have none."""
        return []

    def groupings(self) -> list[str]:
        """The columns of `areas` that the study needs."""
        levels = [str(spec.level) for _, _, spec in self._given() if spec.level not in (None, "area")]
        return list(dict.fromkeys([*levels, *(level for level in self.larger_levels() if level != "all")]))

    def larger_levels(self) -> list[str]:
        """The levels of `roll_up`, each once. The study's own areas have their totals anyway."""
        return [level for level in dict.fromkeys(self.roll_up) if level != "area"]

    def why_no_draws(self) -> str | None:
        """Why the settings leave it without draws, as the end of a sentence. None if they do not."""
        if self.keep_draws is False:
            return "it sets  keep_draws: false"
        return None if self.replicates else "it has no replicates"

    def roles(self) -> list[str]:
        """Every role that a column of its inputs can have."""
        return [*ROLES, *self.dimension_names()]

    def known_methods(self) -> dict[str, Method[Any]]:
        """The methods that its settings may name, whether or not its inputs allow them."""
        return {method.name: method for method in self.declared_methods}

    def candidates(self) -> list[Method[Any]]:
        """The methods to fit, in the kind's own order."""
        return [method for method in self.known_methods().values() if self._is_asked_for(method)]

    def bytes_for_pairs(self, sizes: Mapping[str, int]) -> float:
        """The memory that its costliest method needs for pairs of categories, given how many labels each key has."""
        return 0.0

    def preferred(self) -> str | None:
        """The method to publish, if that is known before any is fitted."""
        if self.publish != "auto":
            return self.publish
        return HIERARCHICAL if any(method.name == HIERARCHICAL for method in self.candidates()) else None

    def _is_asked_for(self, method: Method[Any]) -> bool:
        if method.name == self.publish:
            return True
        return self._is_default(method) if self.methods is None else method.name in self.methods

    def _is_default(self, method: Method[Any]) -> bool:
        """Whether the method is fitted when the study gives no list of `methods`."""
        return self._lacks_for(method) is None

    def _lacks_for(self, method: Method[Any]) -> str | None:
        """What the method needs and the study lacks, in words for a message. None if it lacks nothing."""
        if method.needs is None:
            return None
        setting, described = method.needs
        return None if getattr(self, setting) else described

    def _given(self) -> list[tuple[str, str, Input]]:
        """Each input that the study gives, as its setting, its name in messages, and how it is read."""
        found = []
        for setting in self.declared_inputs():
            given = getattr(self, setting)
            if isinstance(given, list):
                named = zip(self.names(setting), given, strict=True)
                found += [(setting, f"{setting}[{name}]", spec) for name, spec in named]
            elif given is not None:
                found.append((setting, setting, given))
        return found

    def _traits(self, setting: str, spec: Input) -> Traits:
        """An input's declared traits, with the further columns that the study's settings ask of it."""
        traits = self.declared_inputs()[setting].with_dimensions(self.dimension_names())
        if setting == "areas":
            return replace(traits, shape=replace(traits.shape, attributes=tuple(self.groupings())))
        if spec.level and traits.shape.takes_level and "area" not in traits.shape.roles:
            return replace(traits, shape=replace(traits.shape, keys=("area", *traits.shape.keys)))
        if isinstance(spec, Covariates):
            return replace(traits, shape=replace(traits.shape, covariates=tuple(spec.use)))
        return traits

    def column_names(self) -> dict[str, str]:
        """The user's name for each role that has a single column."""
        return {role: column for role, column in self.columns.items() if isinstance(column, str)}

    def _check_columns(self, setting: str, columns: Columns) -> None:
        """Raise ValueError if a setting `columns` names an unknown role, or gives a role no usable column."""
        for role, given in columns.items():
            if role not in self.roles():
                raise ValueError(f'{setting} names "{role}", which is no role. {suggestion(role, self.roles())}')
            if given is None and role in NULLABLE_ROLES and role not in self.dimension_names():
                continue
            if not given or not all(name.strip() for name in ([given] if isinstance(given, str) else given)):
                raise ValueError(f"{setting} gives {role} an empty name.")
            if isinstance(given, list) and role in NUMBER_ROLES and role not in self.dimension_names():
                raise ValueError(f"{setting} gives {role} a list, but only a key can be in several columns. See wide.")

    def _check_method(self, setting: str, name: str) -> None:
        """Raise ValueError if a setting names a method that is unknown, or that the study's inputs do not allow."""
        known = self.known_methods()
        if name not in known:
            raise ValueError(f'{setting} names "{name}", which is no method of this study. {suggestion(name, known)}')
        if lacking := self._lacks_for(known[name]):
            raise ValueError(f"{setting} names {name}, which needs {lacking}.")

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        for method in self.methods or []:
            self._check_method("methods", method)
        if self.publish != "auto":
            self._check_method("publish", self.publish)
        # Only means, whose rounding keeps no total, may be rounded to a fraction.
        if self.measure.rounding_keeps and (self.disclosure.round_to or 0) % 1:
            raise ValueError("disclosure.round_to must be a whole number, because the figures are counts of people.")
        self._check_columns("columns", self.columns)
        for _, name, spec in self._given():
            self._check_columns(f"{name}.columns", spec.columns)
            if unknown := sorted(spec.recode.keys() - {*self.roles(), *self.column_names().values()}):
                advice = suggestion(unknown[0], self.roles())
                raise ValueError(f'{name}.recode names "{unknown[0]}", which is no role. {advice}')
        if self.areas is None and self.groupings():
            raise ValueError(f"areas is missing. It must give {listed(self.groupings())} for each area.")
        if 0 < self.replicates < 10:
            raise ValueError("replicates must be 0, for no intervals, or at least 10.")
        return self


class StudyOfPlaces(Study):
    """A kind whose hierarchical model learns from where the areas are."""

    nesting: Several[Label] = Field([], description="Columns of areas that group the areas, smallest groups first.")

    def _traits(self, setting: str, spec: Input) -> Traits:
        """The input `areas` also needs a column for each level of `nesting`, in which an area may have no label."""
        traits = super()._traits(setting, spec)
        if setting != "areas":
            return traits
        only_nested = tuple(level for level in self.nesting if level not in traits.shape.attributes)
        shape = replace(traits.shape, attributes=traits.shape.attributes + only_nested)
        return replace(traits, shape=shape, may_lack=only_nested)

    @model_validator(mode="after")
    def _nests_in_larger_areas(self) -> Self:
        if len(set(self.nesting)) < len(self.nesting) or {"area", "all", "area_name"} & set(self.nesting):
            raise ValueError("nesting must name columns of areas that hold larger areas, each once.")
        if self.areas is None and self.nesting:
            raise ValueError(f"areas is missing. It must give {listed(self.nesting)} for each area.")
        return self
