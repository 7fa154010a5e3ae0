"""The parameters, diagnostics and warnings that every kind reports of a fit of the hierarchical model.

Where a function takes a `group`, it is the group of `fit_by` that the posterior belongs to, and ends each row's `term`.
Where it takes a `unit`, the model was fitted to values divided by that, and the parameters are scaled back.
"""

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

# A dispersion past this widens the intervals markedly.
_HIGH_DISPERSION = 1.3
# A variance counts as assumed if its posterior keeps more than this part of its prior's width.
_UNLEARNT = 0.8
# The terms that have a variance for each category, and the parameter that each is reported as.
_BY_CATEGORY = {"area": "variance", "stratum": "stratum_variance"}


def report_covariates(
    results: Results,
    posterior: Posterior,
    covariates: CovariateValues,
    categories: list[str],
    group: str = "",
    unit: float = 1.0,
) -> dict[str, str]:
    """Record the coefficients of the covariates, for one of each covariate's own units.

    With several categories, a coefficient is the move in a category's log less the mean move of all.
    Returns the user's name for each of the model's numbered terms, for `report_variances`.
    """
    count = len(categories)
    centring = np.eye(count) - 1 / count if count > 1 else np.eye(1)
    excess, scales = features.beyond(covariates.values), features.scales(covariates.values)
    term_names = {}
    for number, name in enumerate(covariates.names):
        terms = pl.Series("term", [term_of(name, category, group) for category in categories])
        for family, parameter in (("covariate", "coefficient"), ("covariate_change", "change_coefficient")):
            term_names[f"{family} {number}"] = term_of(family, name)
            weights = ratio(centring, scales[number])
            if family == "covariate" and excess[number].any():
                # Far-out values have further coefficients, which are not reported.
                weights = np.hstack([weights, 0 * weights])
            slopes, errors = posterior.combined({f"{family} {number}": weights})
            if errors.any():
                results.parameter(HIERARCHICAL, parameter, unit * slopes, unit * errors, terms)
    return term_names


def report_variances(
    results: Results,
    posterior: Posterior,
    term_names: dict[str, str],
    categories: list[str],
    group: str = "",
    unit: float = 1.0,
) -> None:
    """Record each estimated variance, and the survey's dispersion. An area effect's is for a cell of 1,000 people.

    `term_names` has the user's names for numbered terms. `categories` is empty for a kind that has none.
    """
    for term, deviations, log_errors in posterior.deviations():
        parameter, labels = "term_variance", [term_names.get(term.name) or term_of(*term.name.split(" ", 1))]
        if categories and term.name in _BY_CATEGORY:
            parameter, labels = _BY_CATEGORY[term.name], categories
        elif not categories and isinstance(term, AreaEffects):
            parameter = "variance"
        terms = pl.Series("term", [term_of(label, group) for label in labels])
        # A slope on the census has no unit.
        variances = (deviations * (1.0 if term.name == "gamma" else unit)) ** 2
        results.parameter(HIERARCHICAL, parameter, variances, 2 * variances * log_errors, terms)
    results.parameter(HIERARCHICAL, "dispersion", *posterior.dispersion, term=group or None)


def report_overlap(results: Results, overlap: float | None) -> None:
    """Record how far the survey's waves share their respondents, if that was estimated."""
    if overlap is not None:
        results.parameter(HIERARCHICAL, "wave_overlap", overlap)


def report_survey_weights(results: Results, areas: pl.Series, weights: Floats, counts: Floats) -> None:
    """Record how far each area follows its own sample, from 0 to 1, and the mean of that over the areas.

    `weights` has it for each cell, as (layer, category, area). An area's cells count by their binomial variance.
    """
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
    """Record how much of the estimated change is due to each part of the model, such as the covariates.

    A part's share is its covariance with the whole change, over that change's variance, so the shares add up to 1.
    Change that all areas have in common is left out. `people` is (layer, 1, area), and `join` sets the cells of the
    several `posteriors`, one for each group of areas, side by side.
    """
    parts: dict[str, list[Floats]] = defaultdict(lambda: [np.zeros(fit.linear.shape) for fit in posteriors])
    for number, posterior in enumerate(posteriors):
        for term, cells in posterior.changes():
            parts[_part_of(term)][number] += cells
    weights = softmax(join([posterior.logs for posterior in posteriors])) * people
    whole = centred(sum(map(join, parts.values()), np.zeros(1)), weights) * weights
    covariances = {part: float(np.vdot(join(cells), whole)) for part, cells in parts.items()}
    # National levels differ only between the groups of fit_by.
    if len(posteriors) == 1:
        covariances.pop("national_level", None)
    variance = sum(covariances.values())
    if variance > 1e-12:
        shares = np.array(list(covariances.values())) / variance
        results.diagnostic(HIERARCHICAL, "change_explained", shares, pl.Series("term", list(covariances)))


def _part_of(term: Term) -> str:
    """The part of the model that a term is reported under. Each level of nesting is a part of its own."""
    if not term.prior.part:
        raise ValueError(f"the prior of the term {term.name} names no part of the change")
    return term_of(*term.name.split(" ", 1)) if term.prior.part == "nesting" else term.prior.part


def report_assumption(
    results: Results, survey: Input, posteriors: Sequence[Posterior], area_term: str, survey_bias: float = 0.0
) -> None:
    """Record which assumption sets the width of the intervals, if the survey's own evidence does not.

    That is a high dispersion, the prior on how far areas move, or the allowance for `survey_bias`, in that order.
    `area_term` names the model's term for an area's own change.
    """
    widths_kept = [
        np.median(log_errors) / term.prior.log_sd
        for posterior in posteriors
        for term, _, log_errors in posterior.deviations()
        if term.name == area_term
    ]
    # A source that counts everyone has no sampling noise.
    if not widths_kept or "full_count" in survey.allow:
        return
    dispersion = max(fit.dispersion[0] if fit.model.dispersion.log_sd else 1.0 for fit in posteriors)
    if dispersion > _HIGH_DISPERSION:
        results.record_assumption("dispersion")
    elif np.mean(widths_kept) > _UNLEARNT:
        results.record_assumption("usual_change")
    elif survey_bias**2 > np.mean([np.median(fit.area_variances(area_term)) for fit in posteriors]):
        results.record_assumption("survey_bias")


def warn_if_unsettled(results: Results, posteriors: Sequence[Posterior]) -> None:
    """Warn if the search for the variances of any of these fits stopped at its cap."""
    if not all(posterior.settled for posterior in posteriors):
        results.warn_unsettled("the hierarchical model's variances")
