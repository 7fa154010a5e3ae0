"""Settings for each kind of study, and the methods that its inputs allow."""

from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from intercensal.problems import listed, suggestion
from intercensal.settings.inputs import Columns, Covariates, Input, Label, Proxy, Settings, Several

Positive = Annotated[float, Field(gt=0)]
_Period = Annotated[
    int | None, Field(description="The period that the estimates describe, such as a year.", ge=-(2**31), lt=2**31)
]
_Tolerance = Annotated[
    float, Field(ge=0, lt=1, description="The relative gap up to which margins are scaled to agree.")
]
_Zeros = Annotated[
    Several[dict[Label, Several[Label]]], Field(description="Cells that cannot occur, each as role -> labels.")
]
_Household = Annotated[
    float, Field(ge=1, description="How many people come and go together. It widens small cells' intervals.")
]
_DesignEffect = Annotated[
    Positive | None, Field(description="How many respondents count as one. Default: derived from the survey.")
]
_SurveyBias = Annotated[
    float, Field(ge=0, le=2, description="How far the whole survey may stand from the census, as an s.d. of logs.")
]
SURVEY_BIAS = 0.07
HIERARCHICAL = "hierarchical"
_PAPER_REPLICATES = 5000
_NUMBERS = (
    *("count", "weighted", "total", "weighted_total", "variance", "standard_error", "margin_of_error"),
    *("matched", "census_only", "survey_only"),
)
ROLES = (
    *("area", "stratum", "category", "period", "cluster", "design_stratum"),
    *("area_name", "estimation_area", "category_group", "sex", *_NUMBERS),
)


class Disclosure(Settings):
    """What `publish` and `report` do to the figures of every release on the way out."""

    round_to: Annotated[int, Field(ge=1)] | None = Field(
        None, description="Round counts to multiples of this, keeping margins."
    )
    withhold_below: Positive | None = Field(None, description="Withhold cells with an estimate under this.")
    withhold_cv_above: Positive | None = Field(
        None, le=2, description="Withhold cells whose CV is past this, as a fraction."
    )


class Study(Settings):
    """What every kind takes."""

    kind: str
    areas: Input | None = Field(None, description="One row per area, with its name and the groups it belongs to.")
    truth: Input | None = Field(None, description="The true figures. They are read only to score the methods.")
    columns: Columns = Field({}, description="Role -> your column, for every input.")
    methods: Several[str] | None = Field(None, min_length=1, description="Default: all that the inputs allow.")
    publish: str = Field("auto", description="The method to publish.")
    replicates: int = Field(200, ge=0, le=1_000_000, description="Replicates behind the intervals; 0 for none.")
    seed: int = Field(0, ge=0, description="Seeds the replicates.")
    confidence: float = Field(0.95, gt=0, lt=1, description="The level of the intervals.")
    roll_up: Several[Label] = Field([], description='Columns of areas to give totals for; "all" is the whole study.')
    disclosure: Disclosure = Disclosure()

    def inputs(self) -> list[tuple[str, str, Input]]:
        """(role, name in messages, settings) of each input. Earlier ones lend their spelling to later ones."""
        found = []
        for role in [*self._input_roles(), "areas", "truth"]:
            given = getattr(self, role)
            if isinstance(given, list):
                found += [(role, f"{role}[{name}]", one) for name, one in zip(self.names(role), given, strict=True)]
            elif given is not None:
                found.append((role, role, given))
        return found

    def names(self, role: str) -> list[str]:
        return [str(number + 1) for number in range(len(getattr(self, role)))]

    def groupings(self) -> list[str]:
        """The columns of `areas` that the study needs."""
        levels = [str(one.level) for _, _, one in self.inputs() if one.level not in (None, "area")]
        return list(dict.fromkeys([*levels, *(level for level in self.larger_levels() if level != "all")]))

    def larger_levels(self) -> list[str]:
        """The levels of `roll_up`, each once. The study's own areas have their totals anyway."""
        return [level for level in dict.fromkeys(self.roll_up) if level != "area"]

    def roles(self) -> list[str]:
        return list(ROLES)

    def needs(self) -> dict[str, str | None]:
        """Each method of the kind, with what it needs and the study lacks."""
        raise NotImplementedError

    def candidates(self) -> list[str]:
        """The methods to fit, in the kind's own order."""
        wanted = self._default_methods() if self.methods is None else self.methods
        return [method for method in self.needs() if method in wanted or method == self.publish]

    def preferred(self) -> str | None:
        """The method to publish, if that is known before any is fitted."""
        if self.publish != "auto":
            return self.publish
        return HIERARCHICAL if HIERARCHICAL in self.candidates() else None

    def _default_methods(self) -> list[str]:
        return [method for method, lack in self.needs().items() if lack is None]

    def _input_roles(self) -> tuple[str, ...]:
        raise NotImplementedError

    def own_names(self) -> dict[str, str]:
        """The user's name for each role that has a single column."""
        return {role: column for role, column in self.columns.items() if isinstance(column, str)}

    def _check_columns(self, setting: str, columns: Columns) -> None:
        for role, given in columns.items():
            if role not in self.roles():
                raise ValueError(f'{setting} names "{role}", which is no role. {suggestion(role, self.roles())}')
            if not given or not all(name.strip() for name in ([given] if isinstance(given, str) else given)):
                raise ValueError(f"{setting} gives {role} an empty name.")
            if isinstance(given, list) and role in _NUMBERS:
                raise ValueError(f"{setting} gives {role} a list, but only a key can be in several columns. See wide.")

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        needs = self.needs()
        asked = [("methods", method) for method in self.methods or []] + [("publish", self.publish)]
        for setting, method in asked:
            if method not in needs and (setting, method) != ("publish", "auto"):
                raise ValueError(
                    f'{setting} names "{method}", which is no method of this study. {suggestion(method, needs)}'
                )
            if needs.get(method):
                raise ValueError(f"{setting} names {method}, which needs {needs[method]}.")
        self._check_columns("columns", self.columns)
        for _, name, one in self.inputs():
            self._check_columns(f"{name}.columns", one.columns)
            for role in one.recode.keys() - {*self.roles(), *self.own_names().values()}:
                raise ValueError(f'{name}.recode names "{role}", which is no role. {suggestion(role, self.roles())}')
        if self.areas is None and self.groupings():
            raise ValueError(f"areas is missing. It must give {listed(self.groupings())} for each area.")
        if 0 < self.replicates < 10:
            raise ValueError("replicates must be 0, for no intervals, or at least 10.")
        return self


class Bootstrap(Settings):
    """How synthetic populations and surveys are drawn."""

    population: Literal["redrawn", "fixed"] = Field("redrawn", description="fixed is the GSPREE paper's bootstrap.")
    sampling: Literal["multinomial", "poisson"] = "multinomial"
    variances: dict[Label, Annotated[float, Field(ge=0, le=25)]] | None = Field(
        None, description="Category -> variance of area effects."
    )
    variances_from: Label | None = Field(None, description="A further proxy, treated as a large sample.")
    variances_stratum: Label | None = Field(None, description="The stratum that variances_from covers.")


class Composition(Study):
    """How does each area split by category now?"""

    kind: Literal["composition"]
    period: _Period = None
    proxies: Several[Proxy] = Field(
        min_length=1, description="Older or partial tables by area and category; the census first."
    )
    area_totals: Input = Field(description="The present population of each area.")
    survey: Input | None = Field(None, description="Sample counts by area and category.")
    category_totals: Input | None = Field(None, description="The present population of each category.")
    design_effect: dict[Label, Positive] | Positive | None = Field(
        None, description="One number, or one per category. Default: derived from the survey."
    )
    survey_bias: _SurveyBias = SURVEY_BIAS
    fit_by: Label | None = Field(None, description="A column of areas whose groups get their own parameters.")
    structural_zeros: _Zeros = Field([])
    zero_fill: Positive = Field(0.5, description="What a zero in a proxy counts as.")
    margin_tolerance: _Tolerance = 0.05
    household_size: _Household = 3.0
    bootstrap: Bootstrap = Bootstrap()

    def names(self, role: str) -> list[str]:
        return [proxy.name or PurePath(proxy.origin).name.split(".")[0 if proxy.file else -1] for proxy in self.proxies]

    def groupings(self) -> list[str]:
        return list(dict.fromkeys(super().groupings() + ([self.fit_by] if self.fit_by else [])))

    def needs(self) -> dict[str, str | None]:
        fixed = ("census", "direct", "spree", "gspree", "gspree_pooled", "gspree_combined", "gspree_glsm", "mspree")
        methods = (*fixed, "mixed_gspree", "mixed_mspree", HIERARCHICAL)
        return {method: None if self.survey or method in ("census", "spree") else "a survey" for method in methods}

    def _default_methods(self) -> list[str]:
        return [method for method in super()._default_methods() if method != "gspree_combined" or len(self.proxies) > 1]

    def _input_roles(self) -> tuple[str, ...]:
        return ("proxies", "area_totals", "category_totals", "survey")

    @model_validator(mode="before")
    @classmethod
    def _paper_replicates(cls, given: Any) -> Any:
        bootstrap = given.get("bootstrap") if isinstance(given, dict) else None
        fixed = isinstance(bootstrap, dict) and bootstrap.get("population") == "fixed"
        return {"replicates": _PAPER_REPLICATES, **given} if fixed else given

    @model_validator(mode="after")
    def _has_what_it_needs(self) -> Self:
        names, source = self.names("proxies"), self.bootstrap.variances_from
        if self.survey is None and self.category_totals is None:
            raise ValueError("survey and category_totals are both missing. Give at least one.")
        if len(set(names)) < len(names):
            raise ValueError(f"proxies are named {listed(names)}. Give each its own name.")
        if source is not None and source not in names[1:]:
            raise ValueError(f'bootstrap.variances_from is "{source}", but must name a proxy after the first.')
        if source is not None and self.bootstrap.variances is not None:
            raise ValueError("bootstrap has both variances and variances_from. Keep one.")
        return self


class Crosstab(Study):
    """What is each area's N-way table, given its margins?"""

    kind: Literal["crosstab"]
    period: _Period = None
    dimensions: Several[Label] = Field(min_length=1, max_length=12, description="The variables of the table.")
    margins: Several[Input] = Field(
        min_length=1, description="Known sub-tables. Later ones are scaled to earlier ones."
    )
    samples: Several[Input] = Field([], description="Full tables from samples, each keyed by a level.")
    initial: Input | None = Field(None, description="Your own initial values, for all areas or for each.")
    structural_zeros: _Zeros = Field([])
    zero_fill: Positive = Field(0.001, description="What a zero initial value counts as.")
    margin_tolerance: _Tolerance = 0.05
    design_effect: _DesignEffect = None
    within_variance: Annotated[float, Field(ge=0, le=25)] | None = Field(
        None, description="Variance of log cells between areas of one group. Default: that between groups."
    )
    odds_ratio: dict[Label, tuple[Label, Label]] | None = Field(
        None, description="Two dimensions -> the two labels to contrast."
    )

    def roles(self) -> list[str]:
        return [*super().roles(), *self.dimensions]

    def levels(self) -> list[str]:
        return list(dict.fromkeys(sample.level for sample in self.samples if sample.level is not None))

    def needs(self) -> dict[str, str | None]:
        by_level = [f"{method}_{level}" for method in ("direct", "multilevel") for level in self.levels()]
        return {
            "independence": None,
            "national": None if self.samples else "samples",
            "initial": None if self.initial else "initial",
            **dict.fromkeys(by_level),
            "multilevel": None if self.levels() else "a sample with a level",
        }

    def _input_roles(self) -> tuple[str, ...]:
        return ("margins", "initial", "samples")

    @model_validator(mode="after")
    def _names_its_dimensions(self) -> Self:
        folded = [name.casefold() for name in self.dimensions]
        if len(set(folded)) < len(folded) or {"area", "count", "weighted"} & set(folded):
            raise ValueError('dimensions must differ from each other, and from "area", "count" and "weighted".')
        contrast = self.odds_ratio
        if contrast is not None and (len(contrast) != 2 or not set(contrast) <= set(self.dimensions)):
            raise ValueError(f"odds_ratio must name two of the dimensions {listed(self.dimensions)}.")
        return self


class Trend(Study):
    """How has a census proportion moved in each area?"""

    kind: Literal["trend"]
    survey: Input = Field(description="Count and total by area and period.")
    census: Input | None = Field(None, description="Count and total by area.")
    covariates: Covariates | None = Field(None, description="Predictors by area, or by area and period.")
    area_totals: Input | None = Field(None, description="The population by area, or by area and period.")
    benchmarks: Input | None = Field(
        None, description="National count and total by period, which estimates are made to match."
    )
    census_period: _Period = Field(
        None, description="Default: the census's period column, or else the first survey period."
    )
    periods: Several[int] = Field([], description="Further periods to estimate, which have no survey.")
    design_effect: _DesignEffect = None
    survey_bias: _SurveyBias = SURVEY_BIAS
    gamma_by_period: bool = Field(False, description="Give `yearly` a census coefficient for each period.")

    def needs(self) -> dict[str, str | None]:
        models = dict.fromkeys(("saep", "yearly", "linear", "ar1", "random_walk"))
        uprated = dict.fromkeys(("uprated", "local", "composite"), None if self.census else "a census")
        return models | uprated | {HIERARCHICAL: None}

    def _input_roles(self) -> tuple[str, ...]:
        return ("census", "survey", "area_totals", "covariates", "benchmarks")

    @model_validator(mode="after")
    def _protects_counts_it_has(self) -> Self:
        if self.area_totals is None and (self.disclosure.round_to or self.disclosure.withhold_below):
            raise ValueError("disclosure acts on counts, which a trend study has only with area_totals.")
        return self


class Coverage(Study):
    """How many people did the census miss?"""

    kind: Literal["coverage"]
    period: _Period = None
    census: Input = Field(description="Raw counts by area, stratum and category.")
    survey: Input = Field(description="Matched, census-only and survey-only counts by cluster and category.")
    areas: Input = Field(description="One row per area, with its estimation area.")
    categories: Input | None = Field(None, description="One row per category, with its group and its sex.")
    dual_system: Literal["chapman", "plain"] = Field("chapman", description="The form of the dual-system estimate.")
    simulations: int = Field(
        0, ge=0, le=1_000_000, description="Censuses and surveys to simulate from truth; the paper used 400."
    )

    def groupings(self) -> list[str]:
        return list(dict.fromkeys(["estimation_area", *super().groupings()]))

    def needs(self) -> dict[str, str | None]:
        return dict.fromkeys(("synthetic", "direct", "local_fixed", "hybrid"))

    def _input_roles(self) -> tuple[str, ...]:
        return ("census", "survey", "categories")

    @model_validator(mode="after")
    def _simulates_from_truth(self) -> Self:
        if self.simulations and self.truth is None:
            raise ValueError("simulations needs truth, the population to draw censuses from.")
        return self


KINDS: dict[str, type[Study]] = {"composition": Composition, "crosstab": Crosstab, "trend": Trend, "coverage": Coverage}
