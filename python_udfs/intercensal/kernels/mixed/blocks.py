"""The normal approximation to the posterior of the random effects, for all areas at once.

With likelihood curvature W and prior covariance S, an area's effects have posterior covariance P = (S^-1 + W)^-1, and
its data have marginal precision V = W - W P W. Vectors are (..., stratum, cell, area), and matrices are (..., stratum,
cell, cell, area).

S has one or two layers. The effects of layer 0 are independent between strata, and are integrated out first: names with
"within" mean P and V after that step. The effects of layer 1 are shared by an area's strata, and are integrated out in
a second step of the same form. The cost is therefore linear in the number of strata.
"""

import numpy as np

from intercensal.kernels.arrays import Floats
from intercensal.kernels.caches import cached_property
from intercensal.kernels.design import Design
from intercensal.kernels.likelihoods import Curvature


class Blocks:
    """P and V for every area. `roots` has, for each layer, a matrix L with L L' = S.

    `log_determinant` is log det(I + W S), summed over the areas.
    """

    def __init__(self, curvature: Curvature, roots: list[Floats]) -> None:
        self._curvature = curvature
        self._root = root = roots[0]
        rank = root.shape[1]
        # `projected` is L' W L, as (..., stratum, rank, rank, area). W is diagonal, less any part of rank one.
        pairs = (root[:, :, None] * root[:, None, :]).reshape(-1, rank * rank)
        projected = pairs.T @ curvature.diagonal
        projected = projected.reshape(*projected.shape[:-2], rank, rank, -1)
        if curvature.rank_one is not None:
            projected -= _outer(root.T @ curvature.rank_one)
        self._factor, self.log_determinant = _inverse_factor(projected)
        # The posterior covariance of the effects that an area's strata share, if there are any.
        self._shared: Floats | None = None
        if len(roots) > 1:
            factor, shared_log_determinant = _inverse_factor(_sandwich(roots[1].T, self._summed_precision))
            self._shared = _sandwich(roots[1], _gram(factor))
            self.log_determinant += shared_log_determinant

    def solve(self, values: Floats) -> Floats:
        """Return P times the values."""
        solved = self._solve_within(values)
        if self._shared is not None:
            left_over = (values - self._curvature.times(solved)).sum(axis=-3, keepdims=True)
            shared = _apply(self._shared, left_over)
            solved += shared - self._solve_within(self._curvature.times(shared))
        return solved

    def covariance(self) -> Floats:
        """Return the blocks of P that belong to single strata."""
        if self._shared is None:
            return self._within_covariance
        carried = np.eye(len(self._root))[:, :, None] - self._weighted_covariance.swapaxes(-3, -2)
        return self._within_covariance + _product(_product(carried, self._shared), carried.swapaxes(-3, -2))

    def moments(self, probabilities: Floats) -> tuple[Floats, Floats]:
        """Return each cell's posterior variance, and its covariance with its stratum's mean under these weights."""
        covariance = self.covariance()
        return np.einsum("...iia->...ia", covariance), _apply(covariance, probabilities)

    def traces(self) -> Floats:
        """Return the derivative of the log determinant by each layer of S, as (layer, cell, cell). It is a sum of V."""
        within = self._within_precision.sum(axis=(0, -1))
        if self._shared is None:
            return within[None]
        within -= np.einsum("sija,sjka->ik", self._through_shared, self._within_precision)
        return np.stack([within, self._area_precision.sum(axis=(0, -1))])

    def coefficient_information(self, design: Design) -> Floats:
        """Return X' V X, the information about the coefficients of all strata."""
        by_stratum = design.weighted_information(self._within_precision)
        strata, count, _ = by_stratum.shape
        information = np.einsum("st,spq->sptq", np.eye(strata), by_stratum).reshape(strata * count, -1)
        if self._shared is not None:
            size = max(1, (1 << 22) // (strata * len(self._root) * len(design.mapping)))
            for start in range(0, self._shared.shape[-1], size):
                areas = slice(start, start + size)
                columns = design.weighted_columns(self._within_precision, areas)
                left = np.einsum("ija,sjpa->spia", self._shared[0, ..., areas], columns).reshape(strata * count, -1)
                information -= left @ columns.swapaxes(1, 2).reshape(strata * count, -1).T
        return information

    def covariance_information(self, derivatives: Floats) -> Floats:
        """Return the information about the covariance parameters: tr(V dS V dS) / 2 for each pair of them.

        `derivatives` holds each dS, as (parameter, layer, cell, cell). The traces are taken through its eigenvectors.
        """
        parts = [_eigen_parts(derivatives[:, layer]) for layer in range(derivatives.shape[1])]
        vectors, weights = parts[0]

        def squares(matrices: Floats, left: Floats, right: Floats) -> Floats:
            """Return (l' M r)² for each column l of `left` and r of `right`, summed over the strata and areas."""
            turned = _sandwich(left.T, matrices, right.T)
            return np.einsum("sija,sija->ij", turned, turned)

        if self._shared is None:
            return weights @ squares(self._within_precision, vectors, vectors) @ weights.T / 2
        shared, shared_weights = parts[1]
        # Three blocks follow: layer 0 with itself (`within`), with layer 1 (`cross`), and layer 1 alone (`whole`).
        within = np.zeros((vectors.shape[1],) * 2)
        for stratum, through in enumerate(self._through_shared):
            row = -_product(through[None], self._within_precision)
            row[stratum] += self._within_precision[stratum]
            within += squares(row, vectors, vectors)
        across = self._within_precision - _product(self._through_shared, self._summed_precision)
        cross = weights @ squares(across, vectors, shared) @ shared_weights.T
        whole = shared_weights @ squares(self._area_precision, shared, shared) @ shared_weights.T
        return (weights @ within @ weights.T + cross + cross.T + whole) / 2

    def _solve_within(self, values: Floats) -> Floats:
        """Multiply the values by P as it would be with no shared effects."""
        halfway = _apply(self._factor, self._root.T @ values)
        return self._root @ _apply(self._factor.swapaxes(-3, -2), halfway)

    @cached_property
    def _within_covariance(self) -> Floats:
        return _sandwich(self._root, _gram(self._factor))

    @cached_property
    def _weighted_covariance(self) -> Floats:
        """W P, as it would be with no shared effects."""
        return self._weigh(self._within_covariance)

    @cached_property
    def _within_precision(self) -> Floats:
        identity = np.eye(len(self._root))[:, :, None]
        return self._weigh(identity - self._weighted_covariance.swapaxes(-3, -2))

    @cached_property
    def _summed_precision(self) -> Floats:
        """The information about the shared effects: V summed over the strata, before they are integrated out."""
        return self._within_precision.sum(axis=-4, keepdims=True)

    @cached_property
    def _through_shared(self) -> Floats:
        """Each stratum's V before the shared effects are integrated out, times their posterior covariance."""
        assert self._shared is not None
        return _product(self._within_precision, self._shared)

    @cached_property
    def _area_precision(self) -> Floats:
        """The final V, summed over all pairs of an area's strata."""
        through = self._through_shared.sum(axis=-4, keepdims=True)
        return self._summed_precision - _product(through, self._summed_precision)

    def _weigh(self, matrices: Floats) -> Floats:
        """Return W times each matrix."""
        product = self._curvature.diagonal[..., :, None, :] * matrices
        vector = self._curvature.rank_one
        if vector is not None:
            product -= vector[..., :, None, :] * np.einsum("...ia,...ija->...ja", vector, matrices)[..., None, :, :]
        return product


def _outer(vectors: Floats) -> Floats:
    return vectors[..., :, None, :] * vectors[..., None, :, :]


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each area's vector by its matrix."""
    return np.einsum("...ija,...ja->...ia", matrices, vectors)


def _product(left: Floats, right: Floats) -> Floats:
    """Multiply each area's two matrices."""
    return np.einsum("...ija,...jka->...ika", left, right)


def _sandwich(left: Floats, matrices: Floats, right: Floats | None = None) -> Floats:
    """Return left M right' for every area's matrix M. `right` defaults to `left`."""
    half = (left if right is None else right) @ matrices
    whole = left @ half.reshape(*half.shape[:-2], -1)
    return whole.reshape(*whole.shape[:-1], *half.shape[-2:])


def _eigen_parts(derivatives: Floats) -> tuple[Floats, Floats]:
    """Return vectors (cell, part) and weights (parameter, part), such that each dS is the weighted sum of v v'."""
    values, vectors = np.linalg.eigh(derivatives)
    parameter, column = np.nonzero(np.abs(values) > 1e-12 * np.abs(values).max(axis=1, keepdims=True))
    weights = np.zeros((len(values), len(parameter)))
    weights[parameter, np.arange(len(parameter))] = values[parameter, column]
    return vectors[parameter, :, column].T, weights


def _inverse_factor(matrices: Floats) -> tuple[Floats, float]:
    """Overwrite each area's M with the lower triangle T for which T'T = (I + M)^-1. Also return Σ log det(I + M).

    T is the inverse of the Cholesky factor of I + M. It is built a row at a time across all areas, which is faster than
    calling LAPACK on one small matrix at a time.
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
    """Return T'T for each area's T."""
    return _product(factors.swapaxes(-3, -2), factors)
