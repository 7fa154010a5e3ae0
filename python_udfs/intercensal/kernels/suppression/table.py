"""A table as its readers may know it, and the figures in it that must be protected."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from intercensal.kernels.arrays import Flags, Floats, Integers
from intercensal.kernels.caches import cached_property


@dataclass(frozen=True)
class SuppressionTable:
    """A table's cells, the sums of them that a reader might know, and the published figures that reveal those sums.

    - `room` is (area, *dimensions), and says how far each cell can fall. It is NaN where there is no cell.
    - `sums` is the incidence matrix (sum, cell). Its first rows are the cells themselves.
    - `revealed_by` is the incidence matrix (sum, figure). A reader knows a sum unless all its figures are withheld.
    - `costs` has the cost of withholding each figure: 1 to 1.5 by its size, or about 0 if it is not published.
    - `groups` numbers each area's group at each level, from the finest to the coarsest.
    """

    room: Floats
    sums: csr_array
    revealed_by: csr_array
    costs: Floats
    groups: list[Integers]

    @cached_property
    def by_cell(self) -> csr_array:
        """The transpose of `sums`, as (cell, sum)."""
        return csr_array(self.sums.T)

    @property
    def cells_per_area(self) -> int:
        return self.room[0].size

    def costs_of_sums(self, is_withheld: Flags) -> Floats:
        """Return the cost of letting each sum change, which is that of withholding its published figures."""
        return self.revealed_by @ np.where(is_withheld, 0.0, self.costs)

    def figures_of(self, sums: Integers) -> Integers:
        """Return the numbers of the figures that reveal any of these sums."""
        return self.revealed_by[sums].indices


@dataclass(frozen=True)
class Sensitive:
    """The `sums` that must be protected. A reader must be unable to rule out that each is higher by its `levels`.

    `cells` gives one cell of each sum, from which the search starts.
    """

    sums: Integers
    cells: Integers
    levels: Floats

    def __len__(self) -> int:
        return len(self.sums)

    def __getitem__(self, chosen: Flags | Integers | slice) -> "Sensitive":
        return Sensitive(self.sums[chosen], self.cells[chosen], self.levels[chosen])
