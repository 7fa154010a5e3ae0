"""A fast form of `Blocks`, for a multinomial with one stratum whose categories have independent random effects.

W is the likelihood's curvature, S the effects' prior covariance, P = (S^-1 + W)^-1 their posterior covariance, and V =
W - W P W the data's marginal precision. Here W and V are diagonal less rank one, and P is diagonal plus rank one. No
area needs a matrix, so the cost is linear in the number of categories.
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
    """P and V for every area, given each category's variance. `log_determinant` is log det(I + W S) over all areas."""

    def __init__(self, curvature: Curvature, variances: Floats) -> None:
        assert curvature.sizes is not None
        variances = variances[:, None]
        inflation = 1.0 + variances * curvature.diagonal
        probabilities = curvature.probabilities / inflation
        total = probabilities.sum(axis=-2, keepdims=True)
        probabilities /= total
        self.log_determinant = float(np.log(inflation).sum() + np.log(total).sum())
        # V has the form of a multinomial's curvature.
        self._precision = Curvature(curvature.diagonal / inflation, probabilities, curvature.sizes * total)
        self._root = np.sqrt(curvature.sizes * total) * probabilities
        # V is its diagonal less the outer square of `_root`. P is `_diagonal` plus the outer square of `_vector`.
        self._diagonal, self._vector = variances / inflation, variances * self._root

    def solve(self, values: Floats) -> Floats:
        """Return P times the values."""
        along = np.einsum("...ia,...ia->...a", self._vector, values)
        return self._diagonal * values + self._vector * along[..., None, :]

    def moments(self, probabilities: Floats) -> tuple[Floats, Floats]:
        """Return each cell's posterior variance, and its covariance with the area's mean under these weights."""
        return self._diagonal + self._vector**2, self.solve(probabilities)

    def traces(self) -> Floats:
        """Return V summed over the areas, as (1, cell, cell)."""
        return np.diag(self._precision.diagonal[0].sum(axis=-1)) - self._root @ self._root.swapaxes(-1, -2)

    def coefficient_information(self, design: Design) -> Floats:
        """Return X' V X, the information about the coefficients."""
        return design.information(self._precision)[0]

    def covariance_information(self, derivatives: Floats) -> Floats:
        """Return the information about the variances: tr(V dS V dS) / 2 for each pair of the derivatives dS."""
        diagonal, squares = self._precision.diagonal[0], self._root[0] ** 2
        summed = squares @ squares.T + np.diag((diagonal * (diagonal - 2 * squares)).sum(axis=-1))
        weights = np.einsum("pii->pi", derivatives[:, 0])
        return weights @ summed @ weights.T / 2


AnyBlocks = Blocks | IndependentBlocks


def blocks_for(covariance: Covariance, parameters: Floats) -> Callable[[Curvature], AnyBlocks]:
    """Return a function that builds the blocks for any curvature, in the fast form wherever that applies."""
    matrices = covariance.matrices(parameters)
    if not covariance.is_diagonal:
        return partial(Blocks, roots=square_roots(matrices))

    def at(curvature: Curvature) -> AnyBlocks:
        if curvature.sizes is None or curvature.diagonal.shape[-3] > 1:
            return Blocks(curvature, square_roots(matrices))
        return IndependentBlocks(curvature, np.diag(matrices[0]))

    return at
