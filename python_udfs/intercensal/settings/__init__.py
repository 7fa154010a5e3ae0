"""Study settings: the one place where they are validated and defaulted."""

from intercensal.settings.inputs import (
    Boundaries,
    ClosingCensus,
    Covariates,
    DatedInput,
    Input,
    Label,
    Lookup,
    Source,
    Unquoted,
)
from intercensal.settings.kinds import KINDS, Composition, Coverage, Crosstab, Mean, Trend
from intercensal.settings.studies import HIERARCHICAL, SURVEY_BIAS, Disclosure, Study, StudyInput, StudyOfPlaces
from intercensal.settings.validation import as_stored, json_schema, restore, validate

__all__ = [
    "HIERARCHICAL",
    "KINDS",
    "SURVEY_BIAS",
    "Boundaries",
    "ClosingCensus",
    "Composition",
    "Covariates",
    "Coverage",
    "Crosstab",
    "DatedInput",
    "Disclosure",
    "Input",
    "Label",
    "Lookup",
    "Mean",
    "Source",
    "Study",
    "StudyInput",
    "StudyOfPlaces",
    "Trend",
    "Unquoted",
    "as_stored",
    "json_schema",
    "restore",
    "validate",
]
