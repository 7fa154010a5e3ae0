"""The errors of an input that an earlier study gave, as arrays.

They come from that study's draws, through stg_draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from intercensal.kernels.inherited import Errors
from intercensal.kinds.grid import positions


@dataclass(frozen=True)
class InputDraws:
    """One input's rows of stg_draws, one for each cell. It is false, and has no rows, if the input is exact."""

    rows: pl.DataFrame

    @classmethod
    def of(cls, draws: pl.DataFrame, name: str) -> "InputDraws":
        return cls(draws.filter(input=name))

    def __bool__(self) -> bool:
        return self.rows.height > 0

    def errors(self, axes: Sequence[pl.Series], role: str = "count") -> Errors | None:
        """Each draw less the estimate, as (draw, *axes), or None if the input's figures in that role are exact.

        An axis that the input lacks has length 1, and cells outside the axes are left out.
        """
        if not self.rows[f"{role}_errors"].count():
            return None
        return self._array(axes, f"{role}_errors").astype(np.float32, copy=False)

    def figures(self, axes: Sequence[pl.Series], role: str = "count") -> np.ndarray:
        """The estimates that the `errors` belong to, over the same axes."""
        as_lists = InputDraws(self.rows.with_columns(pl.concat_list(role)))
        return as_lists._array(axes, role)[0]

    def _array(self, axes: Sequence[pl.Series], column: str) -> np.ndarray:
        """A column of lists as an array of (position in the list, *axes)."""
        given = {axis.name for axis in axes if (self.rows[axis.name].cast(pl.String).fill_null("") != "").any()}
        rows = self.rows.filter(True, *(pl.col(axis.name).is_in(axis.implode()) for axis in axes if axis.name in given))
        length = len(self.rows[column][0])
        values = rows[column].list.to_array(length).to_numpy()
        shape = [len(axis) if axis.name in given else 1 for axis in axes]
        index = [
            positions(rows[axis.name], axis) if axis.name in given else np.zeros(rows.height, int) for axis in axes
        ]
        array = np.zeros([*shape, length], values.dtype)
        array[tuple(index)] = values
        return np.ascontiguousarray(np.moveaxis(array, -1, 0))
