"""The normal approximation to every area's effects at once.

With likelihood curvature W and prior covariance S, an area's effects have covariance
P = (S^-1 + W)^-1, and its data have precision V = W - W P W. Vectors are (..., stratum, cell, area) and
matrices (..., stratum, cell, cell, area). An effect shared by strata is absorbed in a second step of
the same form, so the cost is linear in the number of strata.
"""

import numpy as np

from intercensal.kernels.arrays import Floats
from intercensal.kernels.caches import cached_property
from intercensal.kernels.design import Design
from intercensal.kernels.likelihoods import Curvature


class Blocks:
    def __init__(self, curvature: Curvature, roots: list[Floats]) -> None:
        self._curvature = curvature
        self._root = root = roots[0]
        rank = root.shape[1]
        pairs = (root[:, :, None] * root[:, None, :]).reshape(-1, rank * rank)
        projected = pairs.T @ curvature.diagonal
        projected = projected.reshape(*projected.shape[:-2], rank, rank, -1)
        if curvature.rank_one is not None:
            projected -= _outer(root.T @ curvature.rank_one)
        self._factor, self.log_determinant = _inverse_factor(projected)
        self._shared: Floats | None = None
        if len(roots) > 1:
            factor, more = _inverse_factor(_sandwich(roots[1].T, self._summed_precision))
            self._shared = _sandwich(roots[1], _gram(factor))
            self.log_determinant += more

    def solve(self, values: Floats) -> Floats:
        """P times values."""
        solved = self._solve_own(values)
        if self._shared is not None:
            left_over = (values - self._curvature.times(solved)).sum(axis=-3, keepdims=True)
            shared = _apply(self._shared, left_over)
            solved += shared - self._solve_own(self._curvature.times(shared))
        return solved

    def covariance(self) -> Floats:
        """P within each stratum."""
        if self._shared is None:
            return self._own_covariance
        carried = np.eye(len(self._root))[:, :, None] - self._weighted_covariance.swapaxes(-3, -2)
        return self._own_covariance + _product(_product(carried, self._shared), carried.swapaxes(-3, -2))

    def moments(self, chances: Floats) -> tuple[Floats, Floats]:
        """Each cell's variance, and its covariance with the mean of its stratum that these chances weigh."""
        covariance = self.covariance()
        return np.einsum("...iia->...ia", covariance), _apply(covariance, chances)

    def traces(self) -> Floats:
        """V summed over areas as (layer, cell, cell): the weights of each layer in the log determinant."""
        own = self._own_precision.sum(axis=(0, -1))
        if self._shared is None:
            return own[None]
        own -= np.einsum("sija,sjka->ik", self._through_shared, self._own_precision)
        return np.stack([own, self._area_precision.sum(axis=(0, -1))])

    def coefficient_information(self, design: Design) -> Floats:
        """X' V X over the coefficients of all strata."""
        by_stratum = design.weighted_information(self._own_precision)
        strata, count, _ = by_stratum.shape
        information = np.einsum("st,spq->sptq", np.eye(strata), by_stratum).reshape(strata * count, -1)
        if self._shared is not None:
            size = max(1, (1 << 22) // (strata * len(self._root) * len(design.mapping)))
            for start in range(0, self._shared.shape[-1], size):
                areas = slice(start, start + size)
                columns = design.weighted_columns(self._own_precision, areas)
                left = np.einsum("ija,sjpa->spia", self._shared[0, ..., areas], columns).reshape(strata * count, -1)
                information -= left @ columns.swapaxes(1, 2).reshape(strata * count, -1).T
        return information

    def covariance_information(self, derivatives: Floats) -> Floats:
        """tr(V dS V dS) / 2 for each pair of covariance parameters, through the eigenvectors of each dS."""
        (own, own_weights), *rest = (_eigen_parts(derivatives[:, layer]) for layer in range(derivatives.shape[1]))

        def squares(matrices: Floats, left: Floats, right: Floats) -> Floats:
            turned = _sandwich(left.T, matrices, right.T)
            return np.einsum("sija,sija->ij", turned, turned)

        if self._shared is None:
            return own_weights @ squares(self._own_precision, own, own) @ own_weights.T / 2
        shared, shared_weights = rest[0]
        within = np.zeros((own.shape[1],) * 2)
        for stratum, through in enumerate(self._through_shared):
            row = -_product(through[None], self._own_precision)
            row[stratum] += self._own_precision[stratum]
            within += squares(row, own, own)
        across = self._own_precision - _product(self._through_shared, self._summed_precision)
        cross = own_weights @ squares(across, own, shared) @ shared_weights.T
        whole = shared_weights @ squares(self._area_precision, shared, shared) @ shared_weights.T
        return (own_weights @ within @ own_weights.T + cross + cross.T + whole) / 2

    def _solve_own(self, values: Floats) -> Floats:
        halfway = _apply(self._factor, self._root.T @ values)
        return self._root @ _apply(self._factor.swapaxes(-3, -2), halfway)

    @cached_property
    def _own_covariance(self) -> Floats:
        return _sandwich(self._root, _gram(self._factor))

    @cached_property
    def _weighted_covariance(self) -> Floats:
        """W P, before any shared effect."""
        return self._weigh(self._own_covariance)

    @cached_property
    def _own_precision(self) -> Floats:
        identity = np.eye(len(self._root))[:, :, None]
        return self._weigh(identity - self._weighted_covariance.swapaxes(-3, -2))

    @cached_property
    def _summed_precision(self) -> Floats:
        return self._own_precision.sum(axis=-4, keepdims=True)

    @cached_property
    def _through_shared(self) -> Floats:
        assert self._shared is not None
        return _product(self._own_precision, self._shared)

    @cached_property
    def _area_precision(self) -> Floats:
        through = self._through_shared.sum(axis=-4, keepdims=True)
        return self._summed_precision - _product(through, self._summed_precision)

    def _weigh(self, matrices: Floats) -> Floats:
        """W times each matrix."""
        product = self._curvature.diagonal[..., :, None, :] * matrices
        vector = self._curvature.rank_one
        if vector is not None:
            product -= vector[..., :, None, :] * np.einsum("...ia,...ija->...ja", vector, matrices)[..., None, :, :]
        return product


def _outer(vectors: Floats) -> Floats:
    return vectors[..., :, None, :] * vectors[..., None, :, :]


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("...ija,...ja->...ia", matrices, vectors)


def _product(left: Floats, right: Floats) -> Floats:
    return np.einsum("...ija,...jka->...ika", left, right)


def _sandwich(left: Floats, matrices: Floats, right: Floats | None = None) -> Floats:
    """left M right' for every area's M. right defaults to left."""
    half = (left if right is None else right) @ matrices
    whole = left @ half.reshape(*half.shape[:-2], -1)
    return whole.reshape(*whole.shape[:-1], *half.shape[-2:])


def _eigen_parts(derivatives: Floats) -> tuple[Floats, Floats]:
    """Vectors (cell, part) and weights (parameter, part) with dS = sum of weight x vector vector'."""
    values, vectors = np.linalg.eigh(derivatives)
    parameter, column = np.nonzero(np.abs(values) > 1e-12 * np.abs(values).max(axis=1, keepdims=True))
    weights = np.zeros((len(values), len(parameter)))
    weights[parameter, np.arange(len(parameter))] = values[parameter, column]
    return vectors[parameter, :, column].T, weights


def _inverse_factor(matrices: Floats) -> tuple[Floats, float]:
    """In place, the lower triangle T with T'T = (I + M)^-1 for every area, and the sum of log det(I + M).

    It grows by a row at a time across all areas, which beats LAPACK on one small matrix at a time.
    """
    log_determinant = 0.0
    for k in range(matrices.shape[-2]):
        known = matrices[..., :k, :k, :]
        row = _apply(known, matrices[..., k, :k, :])
        pivot = 1.0 + matrices[..., k, k, :] - np.einsum("...ia,...ia->...a", row, row)
        log_determinant += float(np.log(pivot).sum())
        matrices[..., k, k, :] = scale = 1.0 / np.sqrt(pivot)
        row *= -scale[..., None, :]
        matrices[..., k, :k, :] = _apply(known.swapaxes(-3, -2), row)
        matrices[..., :k, k, :] = 0.0
    return matrices, log_determinant


def _gram(factors: Floats) -> Floats:
    return _product(factors.swapaxes(-3, -2), factors)
