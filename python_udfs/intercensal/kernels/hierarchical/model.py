"""The parts of a hierarchical model: a likelihood, an offset, and three sorts of term.

Coefficients act on all areas, effects of place on several, and area effects on one. Cells are (layer, category, area),
where a layer is a stratum, a period, or both. A path gives the weight of one effect in each layer.

A term is either true change since the census or, if it is `survey_only`, the survey's error. Estimates leave that out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from intercensal.kernels.arrays import Floats
from intercensal.kernels.hierarchical.likelihood import Likelihood
from intercensal.kernels.hierarchical.priors import Prior


@dataclass(frozen=True)
class Coefficients:
    """A ridge regression: independent normal coefficients on features of the cells, with a common standard deviation.

    `features` is (layer, category, feature, area). `mapping` is (layer, category, feature, coefficient), and turns the
    coefficients into each feature's weight in each cell. Both broadcast. The terms of one `family`, such as the
    covariates, have log standard deviations that lie around a common value.
    """

    name: str
    features: Floats
    mapping: Floats
    prior: Prior
    survey_only: bool = False
    family: str = ""


@dataclass(frozen=True)
class PlaceEffects:
    """Independent normal effects of groups of areas, or of the knots of a spatial field.

    `basis` is (area, effect), and gives each effect's weight in each area. Each of its rows has length 1.
    """

    name: str
    basis: scipy.sparse.csr_array
    prior: Prior


@dataclass(frozen=True)
class PlaceStructure:
    """All the terms of place, and how their effects enter the cells.

    Each effect has an independent copy for each of the `paths` (layer, path), and for each category that `relative`
    covers, counted from the first. Its variance is `relative`, which is (category, 1) or (path, category, term), times
    the square of its term's standard deviation. A survey's errors also vary by place, so the terms share a further
    `survey_variance`, which is not change.
    """

    terms: list[PlaceEffects]
    paths: Floats
    relative: Floats
    survey_variance: float = 0.0


@dataclass(frozen=True)
class AreaEffects:
    """Random effects that are independent between areas. Their variance is `relative` times a squared s.d.

    Without `paths`, each cell has its own effect. With paths (layer, path), each effect runs through the layers, as one
    step of a random walk does. `relative` is then (path, category, area), and may cover only the first categories.

    If `by_category` is above 0, each category has its own standard deviation. Their logs are normal around a common
    value, with `by_category` as their standard deviation.
    """

    name: str
    relative: Floats
    prior: Prior
    paths: Floats | None = None
    by_category: float = 0.0
    heavy_tailed: bool = False
    survey_only: bool = False

    @property
    def size(self) -> int:
        """The number of log standard deviations that are estimated for this term."""
        if not self.prior.log_sd:
            return 0
        return self.relative.shape[-2] if self.by_category else 1

    def log_sd_prior(self) -> tuple[Floats, Floats]:
        """Return the prior mean and covariance of the term's log standard deviations."""
        covariance = self.prior.log_sd**2 + self.by_category**2 * np.eye(self.size)
        return np.full(self.size, np.log(self.prior.median)), covariance

    def variances(self, log_sds: Floats) -> Floats:
        """Return the effects' variances, given the term's log standard deviations (..., size)."""
        return self.relative * (np.exp(2 * log_sds[..., None, :, None]) if self.size else self.prior.median**2)

    def by_parameter(self, values: Floats) -> Floats:
        """Add up values (path or layer, category, area) by the standard deviation that they belong to."""
        sums = values.sum(axis=(0, 2))
        return (sums if self.by_category else sums.sum(keepdims=True))[: self.size]

    def to_cells(self, effects: Floats, categories: int) -> Floats:
        """Return what the effects add to the cells. This is Z v, where Z is the term's design."""
        return effects if self.paths is None else along_paths(self.paths, effects, categories)

    def from_cells(self, values: Floats) -> Floats:
        """Add up values of the cells for each effect. This is Z' r, the transpose of `to_cells`."""
        return values if self.paths is None else onto_paths(self.paths, values, self.relative.shape[-2])


@dataclass(frozen=True)
class Model:
    """A hierarchical model. The survey's linear predictor is the offset plus the terms.

    The sampling variance is multiplied by a dispersion, which is never below 1. The field `dispersion` is the prior of
    its square root.
    """

    likelihood: Likelihood
    offset: Floats
    coefficients: list[Coefficients]
    area_effects: list[AreaEffects]
    dispersion: Prior
    places: PlaceStructure | None = None


Term = Coefficients | PlaceEffects | AreaEffects


def along_paths(paths: Floats, effects: Floats, categories: int) -> Floats:
    """Turn effects (..., path, category, area) into cells. Categories that the effects do not cover get zeros."""
    *batch, count, kept, areas = effects.shape
    cells = np.empty((*batch, len(paths), categories, areas))
    cells[..., kept:, :] = 0.0
    if count == 1:
        np.multiply(paths[:, :, None], effects, out=cells[..., :kept, :])
    else:
        cells[..., :kept, :] = (paths @ effects.reshape(*batch, count, -1)).reshape(*batch, -1, kept, areas)
    return cells


def onto_paths(paths: Floats, cells: Floats, kept: int) -> Floats:
    """Project the first `kept` categories of the cells onto the paths. This is the transpose of `along_paths`."""
    *batch, layers, _, areas = cells.shape
    if layers == 1:
        return paths.T[:, :, None] * cells[..., :kept, :]
    return (paths.T @ cells[..., :kept, :].reshape(*batch, layers, -1)).reshape(*batch, -1, kept, areas)
