"""Makes published margins agree on the sub-margins they share, which they rarely do exactly."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from intercensal.kernels.arrays import Floats, Integers
from intercensal.kernels.raking import Margin, fit_grouped_margins

_BASES = (10, 5, 3)
# Fewer counts may all be multiples by chance.
_FEWEST_ROUNDED = 8


@dataclass(frozen=True)
class Overlap:
    """What an earlier margin says of a later one, and what that says itself. `areas` gives each area's place."""

    wanted: Margin
    found: Floats
    areas: Integers


def overlap(earlier: Margin, later: Margin, area_count: int) -> Overlap:
    """The dimensions that both margins have, for the smallest places that both can be added up to."""
    first, second = (np.arange(area_count) if margin.groups is None else margin.groups for margin in (earlier, later))
    split, size = earlier.target.shape[-1], earlier.target.shape[-1] + later.target.shape[-1]
    links = coo_array((np.ones(area_count), (first, split + second)), shape=(size, size))
    count, places = connected_components(links, directed=False)
    like = np.empty((*np.minimum(earlier.target.shape[:-1], later.target.shape[:-1]), count))
    wanted = Margin(
        Margin(like, places[:split]).of(earlier.target),
        None if np.array_equal(places[split:], np.arange(count)) else places[split:],
    )
    return Overlap(wanted, wanted.of(later.target), places[first])


def rounding_error(shared: Overlap, *margins: Margin) -> float:
    """The standard error that rounding gives a gap between margins, where all of one's counts are multiples of a base.

    Random rounding to the base b adds a variance of b² / 6 to each count.
    """
    variance = 0.0
    for margin in margins:
        counts = margin.target[margin.target > 0]
        base = next((base for base in _BASES if counts.size >= _FEWEST_ROUNDED and not (counts % base).any()), 0)
        variance += base**2 / 6 * margin.target.size / shared.found.size
    return float(np.sqrt(variance))


def in_agreement(margins: list[Margin], area_count: int) -> list[Margin]:
    """Each margin scaled to those before it."""
    agreed: list[Margin] = []
    for margin in margins:
        agreed.append(scaled_to(margin, [overlap(one, margin, area_count) for one in agreed]) if agreed else margin)
    return agreed


def scaled_to(margin: Margin, overlaps: list[Overlap]) -> Margin:
    """The margin raked to earlier ones. Where they have a few people and it has none, its overall shares serve."""
    start = margin.target
    overall = start.sum(axis=-1, keepdims=True) + 1e-9
    for one in overlaps:
        start = start + one.wanted.spread((one.found == 0) & (one.wanted.target > 0)) * 1e-9 * overall / overall.sum()
    return Margin(fit_grouped_margins(start, [one.wanted for one in overlaps], relative=1e-13).tables, margin.groups)
