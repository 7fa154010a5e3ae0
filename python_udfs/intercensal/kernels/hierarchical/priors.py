"""The priors and constants of the hierarchical models. priors.csv holds them, and the docs are tested against it."""

import csv
from dataclasses import dataclass, replace
from importlib import resources


@dataclass(frozen=True)
class Prior:
    """A log-normal prior on a standard deviation, given by its median and the s.d. of its log.

    If `log_sd` is 0, the value is fixed at the median, which is also how a constant is stated. `part` is the source of
    change that the report credits with the term. It is empty for the survey's errors.
    """

    median: float
    log_sd: float = 0.0
    part: str = ""

    def times(self, factor: float) -> "Prior":
        """Return the prior with its median multiplied by a factor. A factor of 0 fixes the value at next to nothing."""
        return replace(self, median=max(factor * self.median, 1e-4), log_sd=self.log_sd if factor else 0.0)

    @property
    def sqrt(self) -> "Prior":
        """The prior of the square root. It turns a prior on a variance into a prior on a standard deviation."""
        return replace(self, median=self.median**0.5, log_sd=self.log_sd / 2)


TABLE = list(csv.DictReader(resources.files(__package__).joinpath("priors.csv").read_text("utf-8").splitlines()))


def _priors_of(model: str) -> dict[str, Prior]:
    rows = [row for row in TABLE if row["model"] == model]
    return {row["name"]: Prior(float(row["value"]), float(row["log_sd"]), row["part"]) for row in rows}


# Each model's priors, by their names in priors.csv. A constant is its entry's `median`. All models use the first.
SHARED_PRIORS = _priors_of("all")
COMPOSITION_PRIORS = _priors_of("composition")
SERIES_PRIORS = _priors_of("series")
TREND_PRIORS = _priors_of("trend")
COVERAGE_PRIORS = _priors_of("coverage")
MEAN_PRIORS = _priors_of("mean")


def of_dispersion(*, estimates_dispersion: bool) -> Prior:
    """Return the prior of the dispersion's square root. It is fixed at 1 where the user gave a design effect."""
    return SHARED_PRIORS["dispersion"].sqrt if estimates_dispersion else Prior(1.0)
