"""What a study's figures are: counts, proportions or means. Every step that sums, scales or rounds them asks here."""

import math
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Wording:
    """What readers are told that the figures of a measure are."""

    # What an estimate is, as in "Counts are rounded".
    figure: str
    # The heading of the estimates in the report's table.
    heading: str
    # What an area's earlier figure is called, as in "since the 2021 census".
    earlier: str
    # What `round_to: 1` rounds to.
    whole_units: str
    # What `withhold_below` applies to, as in "Figures under 10 are withheld".
    small_figures: str


_OF_PEOPLE = Wording("count", heading="estimate", earlier="census", whole_units="whole people", small_figures="Figures")
_OF_MEANS = Wording(
    "mean", heading="mean", earlier="figure", whole_units="whole numbers", small_figures="Means of populations"
)


@dataclass(frozen=True)
class Measure:
    """How the figures of a kind of study are summed, scaled, rounded and described."""

    name: str
    # Whether an area has a figure for each of several categories, or a single figure.
    has_categories: bool
    # How a larger area's figure follows from those of its areas. An average is weighted by population.
    summing: Literal["sum", "average"]
    # What a figure is a share of: its area's sum over the categories, or a total that the study gives.
    # With None it has no share: it is in a unit of its own, and may be negative.
    share_of: Literal["categories", "total"] | None
    # What a rounded figure must still agree with: the margins of its table, or the total that it is part of.
    # With None each figure is rounded alone, and `round_to` may be a fraction.
    rounding_keeps: Literal["margins", "total"] | None
    wording: Wording = _OF_PEOPLE
    # The format in which the report shows an estimate beside its revision.
    revision_format: str = ",.1f"
    # Whether a figure from one or two respondents gives away the values that they reported, such as their incomes.
    reveals_answers: bool = False

    @property
    def is_additive(self) -> bool:
        """Whether the estimates are numbers of people, which add up over areas."""
        return self.summing == "sum"

    @property
    def has_shares(self) -> bool:
        return self.share_of is not None

    @property
    def has_denominator(self) -> bool:
        """Whether a figure counts part of a given total, so that it also tells how many are in the rest."""
        return self.share_of == "total"

    @property
    def compared_column(self) -> Literal["share", "estimate"]:
        """The column in which an area is compared with other areas, with its survey and with its own past."""
        return "share" if self.has_shares else "estimate"

    @property
    def change_column(self) -> Literal["share_change", "change"]:
        """The column of `changes` that has the change in `compared_column`."""
        return "share_change" if self.has_shares else "change"

    def steps_per_unit(self, usual_error: float) -> float:
        """Return how finely an estimate is shown: 1 for whole numbers, 10 for tenths, and so on.

        People are shown whole. Any other figure keeps two or three digits of its usual error.
        """
        if self.is_additive:
            return 1.0
        return max(10.0 ** math.ceil(1.5 - math.log10(usual_error)), 1.0)

    def least_revision(self, largest_estimate: float) -> float:
        """Return how far an estimate must move between releases for the report to count it as revised."""
        return 0.005 if self.is_additive else 1e-5 * largest_estimate


COUNTS = Measure("count", has_categories=True, summing="sum", share_of="categories", rounding_keeps="margins")
PROPORTIONS = Measure("proportion", has_categories=False, summing="sum", share_of="total", rounding_keeps="total")
MEANS = Measure(
    "mean",
    has_categories=False,
    summing="average",
    share_of=None,
    rounding_keeps=None,
    wording=_OF_MEANS,
    revision_format=",.6g",
    reveals_answers=True,
)
