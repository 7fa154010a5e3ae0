"""The rows of stg_draws as arrays: the errors of each input that another study gave."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from intercensal.kernels.inherited import Errors
from intercensal.kinds.grid import positions


@dataclass(frozen=True)
class InputDraws:
    """One input's cells. It has none if it is exact."""

    rows: pl.DataFrame

    @classmethod
    def of(cls, draws: pl.DataFrame, name: str) -> "InputDraws":
        return cls(draws.filter(input=name))

    def __bool__(self) -> bool:
        return self.rows.height > 0

    def errors(self, axes: Sequence[pl.Series], of: str = "count") -> Errors | None:
        """(draw, *axes), with length 1 on an axis that the input lacks. Cells outside the axes are left out."""
        if not self.rows[f"{of}_errors"].count():
            return None
        return self._array(axes, f"{of}_errors").astype(np.float32, copy=False)

    def figures(self, axes: Sequence[pl.Series], of: str = "count") -> np.ndarray:
        """The same for the estimates that the errors belong to."""
        return InputDraws(self.rows.with_columns(pl.concat_list(of)))._array(axes, of)[0]

    def _array(self, axes: Sequence[pl.Series], column: str) -> np.ndarray:
        given = [(self.rows[labels.name].cast(pl.String).fill_null("") != "").any() for labels in axes]
        rows = self.rows.filter(
            True, *(pl.col(one.name).is_in(one.implode()) for one, has in zip(axes, given, strict=True) if has)
        )
        count = len(self.rows[column][0])
        values = rows[column].list.to_array(count).to_numpy()
        array = np.zeros([*(len(one) if has else 1 for one, has in zip(axes, given, strict=True)), count], values.dtype)
        index = [
            positions(rows[one.name], one) if has else np.zeros(rows.height, int)
            for one, has in zip(axes, given, strict=True)
        ]
        array[tuple(index)] = values
        return np.ascontiguousarray(np.moveaxis(array, -1, 0))
