"""`Blocks` for a multinomial of one stratum, whose categories have independent effects.

W and V are then both diagonal less rank one, and P is diagonal plus rank one. No area needs a matrix, so the cost is
linear in the number of categories.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from intercensal.kernels.arrays import Floats
from intercensal.kernels.design import Design
from intercensal.kernels.likelihoods import Curvature
from intercensal.kernels.mixed.blocks import Blocks
from intercensal.kernels.mixed.covariances import Covariance, square_roots


class IndependentBlocks:
    def __init__(self, curvature: Curvature, variances: Floats) -> None:
        assert curvature.sizes is not None
        variances = variances[:, None]
        inflation = 1.0 + variances * curvature.diagonal
        chances = curvature.chances / inflation
        kept = chances.sum(axis=-2, keepdims=True)
        chances /= kept
        self.log_determinant = float(np.log(inflation).sum() + np.log(kept).sum())
        # V has the form of a multinomial's curvature.
        self._precision = Curvature(curvature.diagonal / inflation, chances, curvature.sizes * kept)
        self._root = np.sqrt(curvature.sizes * kept) * chances
        self._diagonal, self._vector = variances / inflation, variances * self._root

    def solve(self, values: Floats) -> Floats:
        along = np.einsum("...ia,...ia->...a", self._vector, values)
        return self._diagonal * values + self._vector * along[..., None, :]

    def moments(self, chances: Floats) -> tuple[Floats, Floats]:
        return self._diagonal + self._vector**2, self.solve(chances)

    def traces(self) -> Floats:
        return np.diag(self._precision.diagonal[0].sum(axis=-1)) - self._root @ self._root.swapaxes(-1, -2)

    def coefficient_information(self, design: Design) -> Floats:
        return design.information(self._precision)[0]

    def covariance_information(self, derivatives: Floats) -> Floats:
        diagonal, squares = self._precision.diagonal[0], self._root[0] ** 2
        summed = squares @ squares.T + np.diag((diagonal * (diagonal - 2 * squares)).sum(axis=-1))
        weights = np.einsum("pii->pi", derivatives[:, 0])
        return weights @ summed @ weights.T / 2


AnyBlocks = Blocks | IndependentBlocks


def blocks_for(covariance: Covariance, parameters: Floats) -> Callable[[Curvature], AnyBlocks]:
    matrices = covariance.matrices(parameters)
    if not covariance.is_diagonal:
        return partial(Blocks, roots=square_roots(matrices))

    def at(curvature: Curvature) -> AnyBlocks:
        if curvature.sizes is None or curvature.diagonal.shape[-3] > 1:
            return Blocks(curvature, square_roots(matrices))
        return IndependentBlocks(curvature, np.diag(matrices[0]))

    return at
