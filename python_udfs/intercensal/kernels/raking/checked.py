"""The public function `intercensal.rake`, which checks its arguments and rakes one table of any shape."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from intercensal.kernels.arrays import Floats
from intercensal.kernels.raking.margins import Margin, margin_of, worst_miss
from intercensal.kernels.raking.scaling import RELATIVE_GAP, fit_margins

Axes = tuple[int, ...]


class UnmetMarginError(ValueError):
    """The margins disagree or cannot be met. `axes` and `cell` locate the margin cell, so a caller can name it."""

    def __init__(self, message: str, axes: Axes = (), cell: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.axes, self.cell = axes, cell


@dataclass(frozen=True)
class Raked:
    """A table that meets its margins, the cycles it took, and the largest gap left in a margin cell."""

    table: Floats
    cycles: int
    largest_gap: float


def rake(initial: ArrayLike, margins: Mapping[Axes, ArrayLike], *, tolerance: float | None = None) -> Raked:
    """Scale `initial` to the given margins, keeping its odds ratios and its zeros.

    `margins` maps a tuple of axes to the sums wanted over all other axes, shaped in the order of
    that tuple. `tolerance` is the largest gap left in any margin cell; by default each cell is met to
    one part in 1e10. Raises ValueError, naming the cell, if the margins disagree or cannot be met.
    """
    table = _counts(initial, "initial")
    if table.ndim == 0 or not margins:
        raise ValueError("rake needs a table with at least one axis, and at least one margin.")
    if tolerance is not None and not 0 < tolerance < np.inf:
        raise ValueError(f"tolerance must be a positive number, not {tolerance}.")
    absolute, relative = (0.0, RELATIVE_GAP) if tolerance is None else (tolerance, 0.0)
    keys = [_axes(key, table.ndim) for key in margins]
    targets = [_aligned(values, axes, table.shape) for axes, values in zip(keys, margins.values(), strict=True)]
    for (first, first_target), (second, second_target) in combinations(zip(keys, targets, strict=True), 2):
        _check_agreement(first, first_target, second, second_target, absolute, relative)

    # The axes that every margin keeps, such as areas, index tables that can be raked independently.
    batch = sorted(set.intersection(*map(set, keys)))
    order = batch + [k for k in range(table.ndim) if k not in batch]

    def batched(array: Floats) -> Floats:
        moved = array.transpose(order)
        return moved.reshape(-1, *moved.shape[len(batch) :])

    seed = batched(table)
    # If all tables start alike, a single seed serves them all, which is faster.
    if (seed[-1] == seed[0]).all() and (seed.strides[0] == 0 or (seed == seed[0]).all()):
        seed = seed[:1]
    fitted = fit_margins(seed, [batched(target) for target in targets], absolute=absolute, relative=relative)
    result = fitted.tables.reshape([table.shape[k] for k in order]).transpose(np.argsort(order))
    gap = max(float(np.abs(margin_of(result, target) - target).max()) for target in targets)
    if not fitted.met.all() or not gap <= (tolerance or np.inf):
        miss = worst_miss(result, [Margin(target) for target in targets])
        axes = keys[miss.margin]
        cell = tuple(miss.cell[k] for k in axes)
        raise UnmetMarginError(
            f"The margins cannot be met: cell {cell} of margin {axes} reaches "
            f"{miss.reached:.15g}, not {miss.wanted:.15g}. Look for zeros in initial that leave it no room, "
            "or a tolerance finer than the arithmetic.",
            axes,
            cell,
        )
    return Raked(result, fitted.cycles, gap)


def _counts(values: ArrayLike, name: str) -> Floats:
    """Return the values as an array of floats. Raise ValueError if it is empty, or any is negative or not finite."""
    array = np.asarray(values, dtype=float)
    if array.size == 0:
        raise ValueError(f"{name} has no cells.")
    if not (array.min() >= 0 and array.max() < np.inf):
        cell = tuple(np.argwhere(~((array >= 0) & np.isfinite(array)))[0].tolist())
        raise ValueError(f"{name} holds {array[cell]} in cell {cell}. Every value must be finite and not negative.")
    return array


def _axes(key: Axes | int, ndim: int) -> Axes:
    """Return a margin's key as a tuple of distinct axes that are not negative, or raise ValueError."""
    given = key if isinstance(key, tuple) else (key,)
    valid = all(isinstance(k, int | np.integer) and -ndim <= k < ndim for k in given)
    if not valid or len({k % ndim for k in given}) < len(given):
        raise ValueError(f"Margin {key!r} must be a tuple of distinct axes from 0 to {ndim - 1}.")
    return tuple(int(k) % ndim for k in given)


def _aligned(values: ArrayLike, axes: Axes, shape: tuple[int, ...]) -> Floats:
    """Check a margin's shape, and give it the table's axes in order, with length 1 on those that it sums over."""
    margin = _counts(values, f"Margin {axes}")
    wanted = tuple(shape[k] for k in axes)
    if margin.shape != wanted:
        raise ValueError(f"Margin {axes} has shape {margin.shape}, but those axes of initial have {wanted}.")
    in_order = margin.transpose(np.argsort(axes).tolist())
    return in_order.reshape([length if k in axes else 1 for k, length in enumerate(shape)])


def _check_agreement(
    first: Axes, first_target: Floats, second: Axes, second_target: Floats, absolute: float, relative: float
) -> None:
    """Raise UnmetMarginError if two margins, each given with its axes, differ on the sums that they share."""
    shared = sorted(set(first) & set(second))
    all_axes = list(range(first_target.ndim))
    left, right = np.einsum(first_target, all_axes, shared), np.einsum(second_target, all_axes, shared)  # type: ignore[arg-type]
    excess = np.abs(left - right) - 2 * (absolute + relative * left)
    if excess.max() > 0:
        cell = tuple(int(k) for k in np.unravel_index(np.argmax(excess), np.shape(excess)))
        place = f"cell {cell} of their shared axes {tuple(shared)}" if shared else "their total"
        raise UnmetMarginError(
            f"Margins {first} and {second} disagree on {place}: {left[cell]:.15g} against {right[cell]:.15g}. "
            "Scale one to the other first.",
            tuple(shared),
            cell,
        )
