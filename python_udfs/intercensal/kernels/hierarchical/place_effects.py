"""The sparse design Z of the effects of place, and the solver for those effects.

Effects of place are the random effects of groups of areas and of the knots of the spatial field. There may be a hundred
thousand, so their equations are solved by conjugate gradients and never factored. Effects are (..., path, category,
effect), in units of their standard deviations unless a docstring says otherwise.

Cells are (layer, category, area), where a layer is a stratum, a period, or both. A path gives an effect's weight in
each layer. Effects may cover only the first categories.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import scipy

from intercensal.kernels.arrays import Floats, NotEstimableError, ratio
from intercensal.kernels.hierarchical.model import PlaceStructure, along_paths, onto_paths
from intercensal.kernels.hierarchical.precision import Precision

_MOST_STEPS = 2000
# Rounding leaves a mean squared residual of about this.
_EXACT = 1e-22


class PlaceDesign:
    """All terms of place as one design, for cells of the given shape.

    `spans` gives each term's slice of the effects.
    """

    def __init__(self, places: PlaceStructure, shape: tuple[int, ...]) -> None:
        self.terms, self._places, self._cells = places.terms, places, shape
        ends = np.cumsum([0, *(term.basis.shape[1] for term in places.terms)]).tolist()
        self.spans = [slice(start, end) for start, end in pairwise(ends)]
        self.shape: tuple[int, int, int] = places.paths.shape[1], places.relative.shape[-2], ends[-1]
        self._error_variance = places.survey_variance / len(places.terms)
        self._basis = scipy.sparse.hstack([term.basis for term in places.terms], format="csr")
        self._transposed = scipy.sparse.csr_array(self._basis.T)
        self._squares = self._transposed.power(2)

    def deviations(self, log_sds: Floats) -> Floats:
        """Return each effect's standard deviation, from the log standard deviations of the terms (..., term)."""
        return self._by_effect(np.sqrt(self._change_variances(log_sds) + self._error_variance))

    def parts_of_change(self, log_sds: Floats) -> Floats:
        """Return the fraction of each effect's variance that is true change, and not the survey's error."""
        return self._by_effect(1 / (1 + self._error_variance / self._change_variances(log_sds)))

    def by_term(self, values: Floats) -> Floats:
        """Add up values for the effects within each term, as (..., term)."""
        return np.stack([values[..., span].sum(axis=(-3, -2, -1)) for span in self.spans], axis=-1)

    def alone(self, effects: Floats) -> Floats:
        """Return a batch with an entry for each term, which keeps that term's effects and sets the others to zero."""
        by_term = np.zeros((len(self.spans), *effects.shape))
        for number, span in enumerate(self.spans):
            by_term[number, ..., span] = effects[..., span]
        return by_term

    def effect(self, effects: Floats) -> Floats:
        """Return the cells Z u, for effects u in the units of the linear predictor."""
        return along_paths(self._places.paths, _product(self._basis, effects), self._cells[1])

    def score(self, residuals: Floats) -> Floats:
        """Return Z' r, for residuals r (..., layer, category, area)."""
        return _product(self._transposed, onto_paths(self._places.paths, residuals, self.shape[1]))

    def curvature(self, precision: Precision) -> Floats:
        """Return the diagonal of Z' P Z, where P is the precision."""
        paths, kept, _ = self.shape
        by_area = np.empty((paths, kept, self._cells[-1]))
        for path, category in np.ndindex(paths, kept):
            unit = np.zeros(self._cells)
            unit[:, category] = self._places.paths[:, path, None]
            by_area[path, category] = (unit[:, category] * precision.times(unit)[:, category]).sum(axis=0)
        return _product(self._squares, by_area)

    def solve(
        self,
        times_precision: Callable[[Floats], Floats],
        curvature: Floats,
        deviations: Floats,
        responses: Floats,
        start: Floats,
        reduction: float,
    ) -> Floats:
        """Return the effects that best fit a batch of working responses, by preconditioned conjugate gradients.

        With D for the effects' standard `deviations` and z for a response, it solves (D Z' P Z D + I) u = D Z' P z from
        `start`. `times_precision` applies P, and `curvature` is the diagonal of Z' P Z, which gives the preconditioner.
        The steps end when the residual is down to the fraction `reduction` both of its first size and of a standard
        error.
        """

        def inner(first: Floats, second: Floats) -> Floats:
            return np.einsum("bpke,bpke->b", first, second)[:, None, None, None]

        effects = np.array(np.broadcast_to(start, (len(responses), *self.shape)))
        residuals = deviations * self.score(times_precision(responses - self.effect(deviations * effects))) - effects
        # Jacobi's preconditioner, which is 1 over the diagonal of the equations.
        preconditioner = 1 / (1 + deviations**2 * curvature)
        direction = preconditioner * residuals
        residual_norm, count = inner(residuals, direction), effects[0].size
        tolerance = np.maximum(reduction**2 * np.minimum(residual_norm, count), _EXACT * count)
        for _ in range(_MOST_STEPS):
            if not (residual_norm > tolerance).any():
                return effects
            product = direction + deviations * self.score(times_precision(self.effect(deviations * direction)))
            length = ratio(residual_norm, inner(direction, product))
            effects += length * direction
            residuals -= length * product
            scaled = preconditioner * residuals
            residual_norm, previous_norm = inner(residuals, scaled), residual_norm
            direction = scaled + ratio(residual_norm, previous_norm) * direction
        raise NotEstimableError("the equations for its effects of place could not be solved")

    def _change_variances(self, log_sds: Floats) -> Floats:
        """Return the variance of true change for an effect of each term."""
        return self._places.relative * np.exp(2 * log_sds)[..., None, None, :]

    def _by_effect(self, values: Floats) -> Floats:
        """Repeat each term's value for all of that term's effects."""
        return np.repeat(values, [span.stop - span.start for span in self.spans], axis=-1)


def _product(matrix: scipy.sparse.csr_array, values: Floats) -> Floats:
    """Multiply the last axis of the values by the matrix."""
    return (matrix @ values.reshape(-1, values.shape[-1]).T).T.reshape(*values.shape[:-1], -1)
