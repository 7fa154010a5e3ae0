"""Makes published margins agree on the sub-margins that they share, which they rarely do exactly.

A margin's `target` is (*dimensions, place), with length 1 on the dimensions that it sums over. Its `groups` gives each
area's place, or is None if the places are the areas.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from intercensal.kernels.arrays import Floats, Integers
from intercensal.kernels.raking import Margin, fit_grouped_margins

# The bases to which published counts are commonly rounded.
_BASES = (10, 5, 3)
# Fewer counts than this may all be multiples of a base by chance.
_FEWEST_ROUNDED = 8


@dataclass(frozen=True)
class Overlap:
    """The sub-margin that two margins share.

    `wanted` has its values by the earlier margin, as a target for the later one. `found` has its values by the later
    margin. `areas` gives each area's position on its last axis.
    """

    wanted: Margin
    found: Floats
    areas: Integers


def overlap(earlier: Margin, later: Margin, area_count: int) -> Overlap:
    """Return the shared sub-margin: the dimensions that both have, for the smallest places that both add up to."""
    first, second = (np.arange(area_count) if margin.groups is None else margin.groups for margin in (earlier, later))
    split, size = earlier.target.shape[-1], earlier.target.shape[-1] + later.target.shape[-1]
    # Each area links its place in one margin to its place in the other. Linked places merge into a shared one.
    links = coo_array((np.ones(area_count), (first, split + second)), shape=(size, size))
    count, places = connected_components(links, directed=False)
    shape_only = np.empty((*np.minimum(earlier.target.shape[:-1], later.target.shape[:-1]), count))
    wanted = Margin(
        Margin(shape_only, places[:split]).of(earlier.target),
        None if np.array_equal(places[split:], np.arange(count)) else places[split:],
    )
    return Overlap(wanted, wanted.of(later.target), places[first])


def rounding_error(shared: Overlap, *margins: Margin) -> float:
    """Return the standard error that rounding gives the gap between the margins in a cell that they share.

    A margin counts as rounded if all its counts are multiples of a base b. Random rounding adds a variance of b² / 6 to
    each count.
    """
    variance = 0.0
    for margin in margins:
        counts = margin.target[margin.target > 0]
        bases = [base for base in _BASES if counts.size >= _FEWEST_ROUNDED and not (counts % base).any()]
        base = max(bases, default=0)
        variance += base**2 / 6 * margin.target.size / shared.found.size
    return float(np.sqrt(variance))


def in_agreement(margins: list[Margin], area_count: int) -> list[Margin]:
    """Return the margins, each scaled to agree with those before it."""
    agreed: list[Margin] = []
    for margin in margins:
        agreed.append(
            scaled_to(margin, [overlap(earlier, margin, area_count) for earlier in agreed]) if agreed else margin
        )
    return agreed


def scaled_to(margin: Margin, overlaps: list[Overlap]) -> Margin:
    """Rake a margin to its overlaps with earlier margins.

    Where those have a few people and it has none, it starts from its shares over all areas.
    """
    start = margin.target
    overall = start.sum(axis=-1, keepdims=True) + 1e-9
    for shared in overlaps:
        start = (
            start
            + shared.wanted.spread((shared.found == 0) & (shared.wanted.target > 0)) * 1e-9 * overall / overall.sum()
        )
    return Margin(
        fit_grouped_margins(start, [shared.wanted for shared in overlaps], relative=1e-13).tables, margin.groups
    )
