"""Normal draws that are balanced over a batch of replicates, so that their mean square has less Monte Carlo noise.

A cell's error is a sum of a few dozen draws. If those draws are orthogonal over the batch, with mean 0 and mean square
1, their sum has exactly the mean square that it should. This is second-order balance (Graham, Hinkley, John and Shi
1990, "Balanced design of bootstrap simulations").
"""

from typing import Any

import numpy as np

# With fewer replicates in a batch there are too few orthogonal columns, and they are too far from normal.
_SMALLEST_BATCH = 16


class Balanced(np.random.Generator):
    """A random generator whose standard normal draws are balanced over a batch of `count` replicates.

    It holds count - 1 orthogonal columns with an entry for each replicate, and their antithetic columns, which are
    their negatives. Each area takes the columns in turn, from a random start and with random signs.
    """

    def __init__(self, rng: np.random.Generator, count: int) -> None:
        super().__init__(rng.bit_generator)
        self._count = count
        # For each length of the area axis, the next column that each area will take.
        self._next: dict[int, Any] = {}
        if count >= _SMALLEST_BATCH:
            # The first column is constant, so the others, being orthogonal to it, have mean 0.
            basis = np.linalg.qr(np.column_stack([np.ones(count), rng.standard_normal((count, count - 1))]))[0]
            self._columns = count**0.5 * np.hstack([basis[:, 1:], -basis[:, 1:]])

    def standard_normal(self, size: Any = None, *arguments: Any, **options: Any) -> Any:
        """Return balanced draws if `size` is (count, ..., area) in a large enough batch, or else plain ones."""
        shape = np.atleast_1d(size).tolist()
        if self._count < _SMALLEST_BATCH or len(shape) < 2 or shape[0] != self._count:
            return super().standard_normal(size, *arguments, **options)
        areas, draws_per_area = (shape[-1], int(np.prod(shape[1:-1]))) if len(shape) > 2 else (1, shape[1])
        columns = self._count - 1
        if areas not in self._next:
            self._next[areas] = self.integers(columns, size=areas)
        # The column of each draw, as (draw, area). Adding `columns` to it selects the antithetic one.
        chosen = (self._next[areas] + np.arange(draws_per_area)[:, None]) % columns
        self._next[areas] += draws_per_area
        return self._columns.take(chosen + columns * self.integers(2, size=chosen.shape), axis=1).reshape(size)
