"""What every kind reports of a hierarchical fit."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Floats, centred, ratio, softmax
from intercensal.kernels.hierarchical import AreaEffects, Posterior, features
from intercensal.kernels.hierarchical.model import Term
from intercensal.kinds.places import CovariateValues
from intercensal.kinds.results import Results, term_of
from intercensal.settings import HIERARCHICAL, Input

# A dispersion that widens intervals markedly, and the part of a prior's width that a survey may leave unlearnt.
_NOISY, _UNLEARNT = 1.3, 0.8
_BY_CATEGORY = {"area": "variance", "stratum": "stratum_variance"}


def report_covariates(
    results: Results,
    posterior: Posterior,
    covariates: CovariateValues,
    categories: list[str],
    group: str = "",
    unit: float = 1.0,
) -> dict[str, str]:
    """The change for one unit of each, in a logit or in a category's log less their mean. Returns their labels."""
    centring, labels = np.eye(len(categories)) - (len(categories) > 1) / len(categories), {}
    excess = features.beyond(covariates.values)
    for number, (name, scale) in enumerate(zip(covariates.names, features.scales(covariates.values), strict=True)):
        terms = pl.Series("term", [term_of(name, category, group) for category in categories])
        for family, parameter in (("covariate", "coefficient"), ("covariate_change", "change_coefficient")):
            labels[f"{family} {number}"] = term_of(family, name)
            weights = ratio(centring, scale)
            if family == "covariate" and excess[number].any():
                weights = np.hstack([weights, 0 * weights])
            slopes, errors = posterior.combined({f"{family} {number}": weights})
            if errors.any():
                results.parameter(HIERARCHICAL, parameter, unit * slopes, unit * errors, terms)
    return labels


def report_variances(
    results: Results,
    posterior: Posterior,
    labels: dict[str, str],
    categories: list[str],
    group: str = "",
    unit: float = 1.0,
) -> None:
    """`labels` has the user's names for numbered terms. An area effect's variance is that of a cell of 1,000 people."""
    for term, deviations, log_errors in posterior.deviations():
        name, own = "term_variance", [labels.get(term.name) or term_of(*term.name.split(" ", 1))]
        if categories and term.name in _BY_CATEGORY:
            name, own = _BY_CATEGORY[term.name], categories
        elif not categories and isinstance(term, AreaEffects):
            name = "variance"
        terms = pl.Series("term", [term_of(one, group) for one in own])
        # A slope on the census has no unit.
        variances = (deviations * (1.0 if term.name == "gamma" else unit)) ** 2
        results.parameter(HIERARCHICAL, name, variances, 2 * variances * log_errors, terms)
    results.parameter(HIERARCHICAL, "dispersion", *posterior.dispersion, term=group or None)


def report_overlap(results: Results, overlap: float | None) -> None:
    if overlap is not None:
        results.parameter(HIERARCHICAL, "wave_overlap", overlap)


def report_survey_weights(results: Results, areas: pl.Series, weights: Floats, counts: Floats) -> None:
    """How far each area follows its own sample, as a mean over its cells (layer, category, area) by their size."""
    spread = counts * (1 - ratio(counts, counts.sum(axis=1, keepdims=True)))
    by_area = np.clip(ratio((weights * spread).sum(axis=(0, 1)), spread.sum(axis=(0, 1)), np.nan), 0, 1)
    results.diagnostic(HIERARCHICAL, "survey_weight", by_area, areas)
    if np.isfinite(by_area).any():
        results.diagnostic(HIERARCHICAL, "survey_weight", np.nanmean(by_area))


def report_change_explained(
    results: Results,
    posteriors: Sequence[Posterior],
    people: Floats,
    join: Callable[[list[Floats]], Floats] = np.hstack,
) -> None:
    """Each part's covariance with the whole estimated change, over its variance. The parts add up to 1.

    Change that all areas have in common is left out. `people` is (layer, 1, area), and `join` sets groups side by side.
    """
    parts: dict[str, list[Floats]] = defaultdict(lambda: [np.zeros(one.linear.shape) for one in posteriors])
    for number, posterior in enumerate(posteriors):
        for term, cells in posterior.changes():
            parts[_part_of(term)][number] += cells
    weights = softmax(join([one.logs for one in posteriors])) * people
    whole = centred(sum(map(join, parts.values()), np.zeros(1)), weights) * weights
    shares = {part: float(np.vdot(join(cells), whole)) for part, cells in parts.items()}
    # National levels differ only between the groups of fit_by.
    if len(posteriors) == 1:
        shares.pop("national_level", None)
    if (total := sum(shares.values())) > 1e-12:
        terms = pl.Series("term", list(shares))
        results.diagnostic(HIERARCHICAL, "change_explained", np.array(list(shares.values())) / total, terms)


def _part_of(term: Term) -> str:
    """Each level of nesting is a part of its own."""
    if not term.prior.part:
        raise ValueError(f"the prior of the term {term.name} names no part of the change")
    return term_of(*term.name.split(" ", 1)) if term.prior.part == "nesting" else term.prior.part


def report_assumption(
    results: Results, survey: Input, posteriors: Sequence[Posterior], term: str, survey_bias: float = 0.0
) -> None:
    """What the intervals rest on, where that is not the survey. `term` is the one for an area's own change."""
    learnt = [(one, errors) for part in posteriors for one, _, errors in part.deviations() if one.name == term]
    # A source that counts everyone has no sampling noise.
    if not learnt or "full_count" in survey.allow:
        return
    dispersion = max(one.dispersion[0] if one.model.dispersion.log_sd else 1.0 for one in posteriors)
    if dispersion > _NOISY:
        results.assume("dispersion")
    elif np.mean([np.median(errors) / one.prior.log_sd for one, errors in learnt]) > _UNLEARNT:
        results.assume("usual_change")
    elif survey_bias**2 > np.mean([np.median(one.area_variances(term)) for one in posteriors]):
        results.assume("survey_bias")


def warn_if_unsettled(results: Results, posteriors: Sequence[Posterior]) -> None:
    if not all(one.settled for one in posteriors):
        results.unsettled("the hierarchical model's variances")
