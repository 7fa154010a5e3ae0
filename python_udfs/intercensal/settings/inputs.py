"""Settings for one input: where its table is, and how to read it."""

from datetime import date
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PlainSerializer,
    PlainValidator,
    Tag,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from intercensal.common.problems import QUOTING_ADVICE


class Unquoted(str):
    """A label that YAML had already read as a number, boolean or date, so its spelling may be lost."""


def _label(value: object) -> str:
    """A label as text. One that YAML read as another type is marked, so that a message can advise quotes."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool | int | float | date):
        return Unquoted(str(value).lower())
    raise ValueError(f"must be a label, not {'nothing' if value is None else value!r}. {QUOTING_ADVICE}")


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


_Item = TypeVar("_Item")
Label = Annotated[
    str, PlainValidator(_label), PlainSerializer(str), WithJsonSchema({"type": ["string", "number", "boolean"]})
]
# One value, or a list of them.
Several = Annotated[list[_Item], BeforeValidator(_as_list), Field(json_schema_extra={"x-one-or-more": True})]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, serialize_by_alias=True)


class Source(Settings):
    """A table: a dbt model or seed, a dbt source, or a file."""

    origins: ClassVar[tuple[str, ...]] = ("ref", "source", "file")

    ref: str | None = Field(None, description="The name of a dbt model or seed.")
    package: str | None = Field(None, description="The dbt package that ref is in, if not your own project.")
    source: tuple[str, str] | None = Field(None, description="A dbt source, as [name, table].")
    file: str | None = Field(None, description="A file of text, JSON, Parquet, a workbook, Stata, SPSS or SAS.")
    sheet: Label | None = Field(None, description="The sheet of a workbook, or the file in a zip.")
    encoding: str | None = Field(None, description="The encoding of the file's text, if it is not detected rightly.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark, where 1.234 could be read two ways.")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        """A bare name is short for `ref`."""
        return {"ref": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if sum(getattr(self, origin) is not None for origin in self.origins) != 1:
            raise ValueError(f"needs exactly one of {', '.join(self.origins[:-1])} and {self.origins[-1]}.")
        return self

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f'is "{name}", which is no encoding. Try utf-8, cp1252 or cp1250.') from None
        return name

    @property
    def origin(self) -> str:
        """The file or the table, as messages name it."""
        return self.file or ".".join(self.source or filter(None, (self.package, self.ref)))


class Lookup(Source):
    """A table from old labels to new ones. With `weight`, one old label can be split among several."""

    old: Label = Field(alias="from", description="The column of old labels.")
    new: Label = Field(alias="to", description="The column of new labels.")
    weight: Label | None = Field(None, description="The column with the part of the old label that goes to the new.")
    unlisted: Literal["refuse", "drop", "keep"] = Field("refuse", description="What to do with labels it lacks.")


def _recode_form(value: object) -> str:
    """Tells pydantic which form a recode has, so that only that form's errors are reported."""
    is_lookup = isinstance(value, Lookup) or (isinstance(value, dict) and bool({"file", "ref", "source"} & set(value)))
    return "<lookup>" if is_lookup else "<inline>"


def _list_map_or_label(value: object) -> str:
    """Tells pydantic which form a setting has. Messages leave out the tags in angle brackets."""
    if isinstance(value, list):
        return "<list>"
    return "<map>" if isinstance(value, dict) else "<label>"


_OneOrList = Annotated[
    Annotated[Label, Tag("<label>")] | Annotated[list[Label], Tag("<list>")], Discriminator(_list_map_or_label)
]
Recode = Annotated[
    Annotated[Lookup, Tag("<lookup>")] | Annotated[dict[Label, _OneOrList], Tag("<inline>")],
    Discriminator(_recode_form),
]
# Role -> a column, the columns that make a key together, or None for a role that no column has.
Columns = dict[Label, _OneOrList | None]
Wide = Annotated[
    Annotated[Label, Tag("<label>")]
    | Annotated[list[Label], Tag("<list>")]
    | Annotated[dict[Label, Several[Label]], Tag("<map>")],
    Discriminator(_list_map_or_label),
]


class ReplicateWeights(Settings):
    """A variance is `scale` times the summed squared differences of the replicates from the full sample."""

    columns: _OneOrList = Field(description="The columns of replicate weights, or a pattern such as repwt*.")
    # The tag <label> stands for any single value, which here is a number.
    scale: Annotated[
        Annotated[float, Field(gt=0), Tag("<label>")] | Annotated[list[Annotated[float, Field(ge=0)]], Tag("<list>")],
        Discriminator(lambda value: "<list>" if isinstance(value, list) else "<label>"),
    ] = Field(description="The survey's own factor, such as 4/80 = 0.05, or one for each replicate.")


# The settings that say how to read a file or a table, which an input that reads another study does not take.
_NOT_FOR_A_STUDY = (
    *("package", "sheet", "encoding", "decimal", "records", "wide", "wide_role", "marks"),
    *("margin_confidence", "replicate_weights"),
)


class Input(Source):
    """A table, and how its rows become the study's cells."""

    origins = (*Source.origins, "study")

    study: Label | None = Field(None, description="Another study, whose unrounded estimates and draws are read.")
    columns: Columns = Field({}, description="Role -> your column, over the study's own columns.")
    filter: dict[Label, Several[Label]] = Field({}, description="Column -> the values to keep, or patterns for them.")
    exclude: dict[Label, Several[Label]] = Field({}, description="Column -> the values to drop, or patterns for them.")
    sum_over: Several[Label] = Field([], description="Columns to add up over.")
    level: Label | None = Field(None, description="The column of areas by which a coarser input is keyed.")
    records: bool = Field(False, description="One row is one person or household.")
    wide: Wide | None = Field(None, description="Columns that each hold the counts of one category.")
    wide_role: Several[Label] | None = Field(None, description="What the wide columns stand for, if not categories.")
    recode: dict[Label, Recode] = Field({}, description="Role -> new labels, inline or from a lookup.")
    marks: dict[Label, Annotated[float, Field(ge=0)] | None] = Field(
        {}, description='Mark -> the number it stands for, or null if that is unknown; "" is an empty cell.'
    )
    margin_confidence: Annotated[float, Field(ge=0.5, lt=1)] | None = Field(
        None, description="The level of margin_of_error, such as 0.9 or 0.95."
    )
    replicate_weights: ReplicateWeights | None = Field(None, description="A survey's replicate weights.")
    allow: Several[Literal["totals", "percentages", "full_count", "outliers", "errors"]] = Field(
        [], description="Checks that misjudge this table."
    )

    @model_validator(mode="after")
    def _reads_a_study_as_it_is(self) -> Self:
        if self.study is not None and (unused := [name for name in _NOT_FOR_A_STUDY if getattr(self, name)]):
            raise ValueError(f"reads a study, so it takes no {unused[0]}.")
        return self

    @property
    def origin(self) -> str:
        return super().origin if self.study is None else f"study {self.study}"


class Proxy(Input):
    name: Label | None = Field(None, description="The proxy's name in parameters. Default: its file, table or study.")


class Covariates(Input):
    use: Several[Label] = Field(min_length=1, description="The columns to use as covariates. A * stands for any text.")


class DatedInput(Input):
    period: int | None = Field(None, ge=-(2**31), lt=2**31, description="Its period, if no column gives that.")


class ClosingCensus(DatedInput):
    """A later census. It must have a period, as a setting or as a column."""


class Boundaries(Settings):
    """Each area's shape."""

    file: str = Field(description="GeoJSON or TopoJSON, plain or gzipped, a Shapefile, or a GeoPackage.")
    id: Label | None = Field(None, description="The property that holds the area. Default: the study's area column.")
    layer: Label | None = Field(None, description="The layer, where the file has several that could be meant.")

    @property
    def origin(self) -> str:
        return self.file
