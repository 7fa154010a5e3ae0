"""The terms of the method `logistic`, as a hierarchical model of two categories: missed by the census, and counted.

A layer is one stratum and category of the census. Every term acts on the missed, so standard deviations are on the
logit scale. A term's paths are indicators (layer, level) of the layers that share an effect. docs/methods/coverage.md
has the equations. An estimation area is a group of areas, and its random effects are the model's effects of place.
"""

import numpy as np
import scipy

from intercensal.kernels.arrays import Floats, Integers
from intercensal.kernels.coverage.found import Found
from intercensal.kernels.coverage.sample import Frame
from intercensal.kernels.hierarchical import (
    AreaEffects,
    Coefficients,
    Model,
    MultinomialSample,
    PlaceEffects,
    PlaceStructure,
    Prior,
)
from intercensal.kernels.hierarchical.priors import COVERAGE_PRIORS

# Selects the first of the two categories.
_MISSED = np.array([1.0, 0.0])[:, None]
# Stands in for a variance of zero, which has no log.
_NO_VARIANCE = 1e-12


def model_of(found: Found, frame: Frame, layers: Integers, areas: Integers) -> Model:
    """Return the model, with its `layers` and `areas` in the order given.

    A layer's number is stratum x categories + category.
    """
    stratum, category = np.divmod(layers, len(frame.category_groups))
    group, every = frame.category_groups[category], np.zeros_like(layers)
    counts = counts_of(found, layers, areas)
    # Each term's factor gives the level of every layer. With `every`, all layers share one effect.
    national = _terms(intercept=every, stratum=stratum, category=category, stratum_category=layers)
    of_areas = _terms(area=every, area_stratum=stratum, area_category_group=group)
    of_estimation_areas = _terms(
        estimation_area=every,
        estimation_area_stratum=stratum,
        estimation_area_category=category,
        estimation_area_stratum_category_group=group * frame.strata + stratum,
    )
    coefficients = [
        Coefficients(name, np.ones((1, 1, 1, 1)), paths[:, None, None] * _MISSED[:, :, None], _prior(name))
        for name, paths in national.items()
    ]
    area_effects = [
        AreaEffects(name, np.ones((1, 1, 1)), _prior(name), paths, heavy_tailed=name == "area")
        for name, paths in of_areas.items()
    ]
    area_effects += [AreaEffects("cell", _MISSED[None], _prior("cell")), _cluster_effects(found, stratum, areas)]
    return Model(
        likelihood=MultinomialSample(counts, np.ones_like(counts)),
        offset=np.broadcast_to(np.log(counts[:, 0].sum() / counts[:, 1].sum()) * _MISSED, counts.shape),
        coefficients=coefficients,
        area_effects=area_effects,
        dispersion=Prior(found.dispersion**0.5),
        places=_place_structure(frame.estimation_areas[areas], of_estimation_areas),
    )


def counts_of(found: Found, layers: Integers, areas: Integers) -> Floats:
    """Return the people missed and counted, as (layer, 2, area), with the layers and areas in the order given."""
    missed, people = (cells.reshape(len(layers), -1)[layers][:, areas] for cells in (found.missed, found.people))
    return np.stack([missed, np.maximum(people - missed, 0.0)], axis=1)


def _prior(name: str) -> Prior:
    """Return the prior of a term's s.d. Any term that priors.csv does not name takes that of an interaction."""
    return COVERAGE_PRIORS.get(name, COVERAGE_PRIORS["interaction"])


def _indicators(levels: Integers) -> Floats:
    """Return the incidence matrix (row, level) of a factor, with the levels in the order in which they first appear."""
    return np.equal.outer(levels, list(dict.fromkeys(levels))).astype(float)


def _terms(**factors: Integers) -> dict[str, Floats]:
    """Return each factor's indicators by name.

    One that repeats an earlier factor, as with a single stratum, is omitted.
    """
    terms: dict[str, Floats] = {}
    for name, levels in factors.items():
        paths = _indicators(levels)
        if not any(np.array_equal(paths, earlier) for earlier in terms.values()):
            terms[name] = paths
    return terms


def _cluster_effects(found: Found, stratum: Integers, areas: Integers) -> AreaEffects:
    """Return the mean effect of the clusters that were sampled in each stratum of an area, which is sampling error."""
    paths, variance = _indicators(stratum), found.cluster_variance
    prior = COVERAGE_PRIORS["cluster"] if variance is None else Prior(max(variance, _NO_VARIANCE) ** 0.5)
    # `concentration` is 1 over the effective number of clusters. It is arranged here as (path, 1, area).
    relative = found.concentration[stratum[paths.argmax(axis=0)]][:, None, areas]
    return AreaEffects("cluster", relative, prior, paths, survey_only=True)


def _place_structure(estimation_areas: Integers, terms: dict[str, Floats]) -> PlaceStructure | None:
    """Return the random effects of the estimation areas, or None if there is only one or no term is left."""
    basis = scipy.sparse.csr_array(_indicators(estimation_areas))
    if basis.shape[1] == basis.shape[0]:
        # If each estimation area is a single area, this term would repeat the area's effect and blunt its heavy tails.
        terms = {name: paths for name, paths in terms.items() if name != "estimation_area"}
    if basis.shape[1] == 1 or not terms:
        return None
    # Each term has a variance on its own paths alone.
    path_in_term = np.repeat(np.eye(len(terms)), [paths.shape[1] for paths in terms.values()], axis=0)
    return PlaceStructure(
        [PlaceEffects(name, basis, _prior(name)) for name in terms],
        np.hstack(list(terms.values())),
        np.maximum(path_in_term, _NO_VARIANCE)[:, None],
    )
