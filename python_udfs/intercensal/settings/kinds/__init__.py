"""One module for each kind of study, which declares its settings, its inputs and its methods."""

from intercensal.settings.kinds.composition import Composition
from intercensal.settings.kinds.coverage import Coverage
from intercensal.settings.kinds.crosstab import Crosstab
from intercensal.settings.kinds.mean import Mean
from intercensal.settings.kinds.trend import Trend
from intercensal.settings.studies import Study

KINDS: dict[str, type[Study]] = {
    "composition": Composition,
    "crosstab": Crosstab,
    "trend": Trend,
    "coverage": Coverage,
    "mean": Mean,
}

__all__ = ["KINDS", "Composition", "Coverage", "Crosstab", "Mean", "Trend"]
