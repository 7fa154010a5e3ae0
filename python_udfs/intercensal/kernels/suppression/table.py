"""A table as its readers may know it, and the figures in it that must be protected."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from intercensal.kernels.arrays import Flags, Floats, Integers
from intercensal.kernels.caches import cached_property


@dataclass(frozen=True)
class SuppressionTable:
    """`room` is (area, *dimensions): how far each cell can fall, or NaN where there is no cell.

    `sums` is (sum, cell), and its first rows are the cells themselves. `revealed_by` is (sum, figure): a reader knows a
    sum unless all its figures are withheld. `costs` are those of withholding each figure. `groups` numbers each area's
    group at each level, the finest first.
    """

    room: Floats
    sums: csr_array
    revealed_by: csr_array
    costs: Floats
    groups: list[Integers]

    @cached_property
    def by_cell(self) -> csr_array:
        """(cell, sum)."""
        return csr_array(self.sums.T)

    @property
    def cells_per_area(self) -> int:
        return self.room[0].size

    def costs_of_sums(self, is_withheld: Flags) -> Floats:
        """What it would cost to let each sum move."""
        return self.revealed_by @ np.where(is_withheld, 0.0, self.costs)

    def figures_of(self, sums: Integers) -> Integers:
        return self.revealed_by[sums].indices


@dataclass(frozen=True)
class Sensitive:
    """Sums that a move must raise by their protection `levels`, each with one of its `cells`."""

    sums: Integers
    cells: Integers
    levels: Floats

    def __len__(self) -> int:
        return len(self.sums)

    def __getitem__(self, chosen: Flags | Integers | slice) -> "Sensitive":
        return Sensitive(self.sums[chosen], self.cells[chosen], self.levels[chosen])
