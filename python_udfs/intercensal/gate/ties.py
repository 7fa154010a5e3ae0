"""Finds the labels that are merged, split or renamed from one release to the next.

A merged area less one of its parts gives the other part. So such labels are tied, and are withheld together. They are
recognised by their counts, since a user may merge them in a file and not in the settings.
"""

from itertools import chain, combinations, pairwise
from math import comb

import numpy as np
import polars as pl
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

# A label is looked for as the sum of up to so many others, unless that means trying more than so many sums.
_MOST_PARTS, _MOST_SUMS = 6, 2_000_000
# Up to this many unmatched labels are tied even if their counts do not add up, since estimates never do.
_FEW_LABELS = 100
# Two signatures are the same if they differ by no more than this fraction.
_SAME = 1e-12

# Each label's signature, which is a randomly weighted sum of its cells.
_Signatures = dict[str, float]


def tied_labels(counts: pl.DataFrame, axis: str, other_axes: list[str]) -> dict[str, str]:
    """Map each tied label of an axis to the first label of its tied group.

    `counts` has the columns `release` and `value`, and a column for each axis.
    """
    # With a random weight for each cell, labels' sums agree only if all their cells do.
    weight = 1 + pl.struct(other_axes).hash() % 2**40 / 2**40
    sums = counts.group_by("release", axis).agg(signature=(pl.col("value") * weight).sum()).sort("release", axis)
    releases = [dict(rows.select(axis, "signature").iter_rows()) for rows in sums.partition_by("release")]
    groups = [group for earlier, later in pairwise(releases) for group in _regrouped(earlier, later)]
    labels = sorted(set(chain(*groups)))
    numbers = {label: number for number, label in enumerate(labels)}
    links = np.array([(numbers[group[0]], numbers[label]) for group in groups for label in group], dtype=int)
    if not len(links):
        return {}
    components = connected_components(coo_array((np.ones(len(links)), tuple(links.T)), shape=[len(labels)] * 2))[1]
    first = np.unique(components, return_index=True)[1]
    return {label: labels[first[component]] for label, component in zip(labels, components, strict=True)}


def _regrouped(earlier: _Signatures, later: _Signatures) -> list[list[str]]:
    """Return the groups of labels that hold the same people in both releases, though divided or named otherwise."""
    if earlier.keys() == later.keys():
        return []
    common = earlier.keys() & later.keys()
    changed = {label for label in common if abs(earlier[label] - later[label]) > _SAME * abs(earlier[label])}
    # A merged area may keep the name of a part. If most have changed, the counts are new, and show nothing.
    unchanged = common if 2 * len(changed) > len(common) else common - changed
    old = {label: signature for label, signature in earlier.items() if label not in unchanged}
    new = {label: signature for label, signature in later.items() if label not in unchanged}
    groups = []
    for size in range(1, _MOST_PARTS + 1):
        groups += _take_sums(old, new, size) + _take_sums(new, old, size)
    adds_up = abs(sum(old.values()) - sum(new.values())) <= 1e-9 * sum(old.values())
    if old and new and old.keys() != new.keys() and (adds_up or len(old) + len(new) <= _FEW_LABELS):
        groups.append([*old, *new])
    return groups


def _take_sums(parts: _Signatures, wholes: _Signatures, size: int) -> list[list[str]]:
    """Find each whole that is the sum of just one set of `size` parts, and return it in a group with those parts.

    The labels that are returned are removed from `wholes` and `parts`.
    """
    if not wholes or not 0 < comb(len(parts), size) <= _MOST_SUMS:
        return []
    labels = list(parts)
    subsets = np.fromiter(chain.from_iterable(combinations(range(len(labels)), size)), dtype=int).reshape(-1, size)
    sums = np.array(list(parts.values()))[subsets].sum(axis=1)
    order = np.argsort(sums)
    sums, groups = sums[order], []
    for whole, signature in list(wholes.items()):
        start, end = np.searchsorted(sums, [signature * (1 - _SAME), signature * (1 + _SAME)])
        found = [labels[part] for part in subsets[order[start]]] if end - start == 1 else []
        if found and all(label in parts for label in found):
            groups.append([whole, *found])
            del wholes[whole]
            for label in found:
                del parts[label]
    return groups
