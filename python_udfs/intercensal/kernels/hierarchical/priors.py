"""The priors and constants of the hierarchical models. priors.csv holds them, and the docs are tested against it."""

import csv
from dataclasses import dataclass, replace
from importlib import resources


@dataclass(frozen=True)
class Prior:
    """A log-normal prior on a standard deviation: its median, and the s.d. of its log. With 0 it is fixed.

    `part` is the source of change that the report credits with the term. The survey's own errors have none.
    """

    median: float
    log_sd: float = 0.0
    part: str = ""

    def times(self, factor: float) -> "Prior":
        """A factor of 0 fixes it at next to nothing."""
        return replace(self, median=max(factor * self.median, 1e-4), log_sd=self.log_sd * bool(factor))

    @property
    def root(self) -> "Prior":
        """For one that was stated on a variance."""
        return replace(self, median=self.median**0.5, log_sd=self.log_sd / 2)


TABLE = list(csv.DictReader(resources.files(__package__).joinpath("priors.csv").read_text("utf-8").splitlines()))
ALL, COMPOSITION, SERIES, TREND, COVERAGE, MEAN = (
    {row["name"]: Prior(float(row["value"]), float(row["log_sd"]), row["part"]) for row in TABLE if row["model"] == one}
    for one in ("all", "composition", "series", "trend", "coverage", "mean")
)


def of_dispersion(*, is_estimated: bool) -> Prior:
    """That of its square root. A design effect that the user gave leaves nothing to estimate."""
    return ALL["dispersion"].root if is_estimated else Prior(1.0)
