"""What a study's figures are: counts, proportions or means. Every step that sums, scales or rounds them asks here."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Measure:
    """How the figures of a kind of study are summed, scaled and rounded."""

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

    @property
    def is_additive(self) -> bool:
        return self.summing == "sum"

    @property
    def has_shares(self) -> bool:
        return self.share_of is not None


COUNTS = Measure("count", has_categories=True, summing="sum", share_of="categories", rounding_keeps="margins")
PROPORTIONS = Measure("proportion", has_categories=False, summing="sum", share_of="total", rounding_keeps="total")
MEANS = Measure("mean", has_categories=False, summing="average", share_of=None, rounding_keeps=None)
