"""Study settings: the one place where they are validated and defaulted."""

from intercensal.settings.inputs import Covariates, Input, Label, Lookup, Source, Unquoted
from intercensal.settings.studies import (
    HIERARCHICAL,
    KINDS,
    SURVEY_BIAS,
    Composition,
    Coverage,
    Crosstab,
    Disclosure,
    Study,
    Trend,
)
from intercensal.settings.validation import json_schema, restore, validate

__all__ = [
    "HIERARCHICAL",
    "KINDS",
    "SURVEY_BIAS",
    "Composition",
    "Covariates",
    "Coverage",
    "Crosstab",
    "Disclosure",
    "Input",
    "Label",
    "Lookup",
    "Source",
    "Study",
    "Trend",
    "Unquoted",
    "json_schema",
    "restore",
    "validate",
]
