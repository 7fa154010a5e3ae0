"""Estimates how much areas' odds ratios vary within and between groups, as variances of the logs of the cells.

Samples rarely show the variation within groups, so it mostly comes from a prior: that odds ratios vary most where the
margins do. A level is a grouping of the areas for which there is a sample. See "The variance within groups" in
docs/methods/crosstab.md.

Tables are (*dimensions, area). The level "area" is a sample of single areas. A margin whose `groups` is None is known
for single areas, and has length 1 on the dimensions that it sums over.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.crosstab.methods import CrosstabInputs, Initial, national, to_national_level
from intercensal.kernels.crosstab.older import OlderTable
from intercensal.kernels.crosstab.samples import LARGE_CELL, Comparison, Sample, compare, table_totals
from intercensal.kernels.raking import Margin

LARGEST_VARIANCE = 4.0
# A cell's variance over the geometric mean of its margins' variances. Six real tables put it between 0.35 and 1.37.
_OF_MARGINS = 0.7
# The coefficient of variation of a variance that is taken from a prior.
_PRIOR_CV = 0.7
# The fewest degrees of freedom from which a margin's variance between areas is estimated.
_FEWEST_SPARE_AREAS = 5
# Evidence from groups raises the variance within them to at most this many times the variance between them.
_MOST_OVER_GROUPS = 3.0
_LARGEST_CORRELATION = 0.9
# The fraction of an older table's variation that has changed since: its prior mean, and the limits of its estimate.
_CHANGED, _CHANGED_LIMITS = 0.4, (0.1, 2.0)
# The cap on the ratio of the margins' variance within groups to that between them. Groups that explain less say too
# little to scale up from.
_LARGEST_RATIO = 10.0


@dataclass(frozen=True)
class Variation:
    """The variances of a crosstab's log cells, each as (*dimensions, 1) or (*dimensions, area).

    `within` is between the areas of a group, and `source` says what it rests on. `between` is between the groups of
    each level. The last two fields are set only if there is no sample. `national` is then the variance of the error
    that all areas share, and `values` is the older table without its noise, around which replicates are drawn.
    """

    within: Floats
    between: dict[str, Floats]
    source: Literal["setting", "older_table", "sample", "prior", "groups"]
    national: Floats | None = None
    values: Floats | None = None


def variation(inputs: CrosstabInputs, initial: Initial, older: OlderTable | None) -> Variation | None:
    """Estimate the variances from the samples, the margins and any older table.

    Return None if nothing shows them, or if the odds ratios that all areas share are themselves unknown.
    """
    if inputs.national is None or not inputs.national.any():
        return _since_older(inputs, older) if older and initial.uses_areas else None
    levels = inputs.levels
    margin_variances = _from_margins(inputs, list(levels.values()))
    if margin_variances is None:
        return _from_groups(inputs)
    national_tables = inputs.rake(national(inputs).values).tables
    between, sample_weight, scale = {}, 0.0, 1.0
    for level, before, after in zip(levels, margin_variances, margin_variances[1:], strict=False):
        comparison = inputs.compare(level, national_tables)
        # A level's sample also shows what the coarser levels explain, so it is compared with the prior of that level
        # alone.
        level_alone = _from_margins(inputs, [levels[level]])
        assert level_alone is not None
        scale, sample_weight = _scale(_explained(*level_alone), comparison)
        prior = _explained(before, after)
        # A factor below 1 applies only to large cells, since their being steady is no sign that small ones are.
        between[level] = prior * np.maximum(scale, scale ** (comparison.expected / (comparison.expected + LARGE_CELL)))
    if "area" in levels:
        # The estimate rests on the sample if that outweighs the prior, and its typical cell is large.
        is_shown = sample_weight > 0.5 and np.median(levels["area"].counts) >= LARGE_CELL
        return Variation(np.zeros_like(margin_variances[0]), between, "sample" if is_shown else "prior")
    # `scale` and `comparison` are now those of the finest level.
    within = np.minimum(_OF_MARGINS * margin_variances[-1] / (1 - _rising_together(inputs)), LARGEST_VARIANCE)
    if scale > 1:
        # If groups differ more than their margins suggest, their areas probably do too. The reverse is not assumed.
        finest = next(reversed(between.values()))
        most = _MOST_OVER_GROUPS * finest.mean() / within.mean()
        within = np.minimum(within * max(min(scale, most), 1.0), LARGEST_VARIANCE)
    if levels:
        # Areas differ at least as much as their groups do, cell by cell.
        within = np.maximum(within, np.minimum(comparison.least_variances(), LARGEST_VARIANCE))
    # An older table whose areas hardly differ is a pattern that was copied to them, and says nothing of their
    # variation.
    if older is None or older.variances.mean() < 0.05 * within.mean():
        return Variation(within, between, "prior")
    if not initial.uses_areas:
        return Variation(older.variances, between, "older_table")
    changed = _changed(inputs, national_tables, older)
    between = {level: changed * variances for level, variances in between.items()}
    return Variation(changed * older.variances + older.errors, between, "older_table")


def _since_older(inputs: CrosstabInputs, older: OlderTable) -> Variation:
    """Return the variances with no sample, taking odds ratios to have changed as much as the margins have."""
    squared_shifts, variances = [], []
    for margin in _margins_by_area(inputs):
        axes = tuple(k for k, length in enumerate(margin.target.shape[:-1]) if length == 1)
        then = older.values.sum(axis=axes, keepdims=True)
        then = then * ratio(table_totals(margin.target), table_totals(then))
        weights = (then >= 1) * (margin.target >= 1) * 1.0
        changes = np.log((margin.target + 0.5) / (then + 0.5))
        # The mean change over the areas is the national shift, and the variance around it is local.
        count = weights.sum(axis=-1, keepdims=True)
        shift = ratio((weights * changes).sum(axis=-1, keepdims=True), count)
        squared_shifts.append(shift**2)
        variances.append(ratio((weights * (changes - shift) ** 2).sum(axis=-1, keepdims=True), count - 1))
    least = _CHANGED_LIMITS[0] * older.variances
    national, local = (
        np.clip(sum(by_margin) / max(len(by_margin), 1), least, LARGEST_VARIANCE)
        for by_margin in (squared_shifts, variances)
    )
    return Variation(np.minimum(local + older.errors, LARGEST_VARIANCE), {}, "older_table", national, older.values)


def _margins_by_area(inputs: CrosstabInputs) -> list[Margin]:
    """Return the margins that are known for single areas and say more than each area's total."""
    return [margin for margin in inputs.margins if margin.groups is None and margin.target[..., 0].size > 1]


def groups_are_alike(inputs: CrosstabInputs) -> bool:
    """Return whether samples are by group and not by area, and every level's variance is under its standard error."""
    estimates = _between_groups(inputs)
    return bool(estimates) and "area" not in inputs.samples and all(variance < error for variance, error in estimates)


def _between_groups(inputs: CrosstabInputs) -> list[tuple[float, float]]:
    """Return each level's variance between groups around the national table, and its standard error."""
    samples = inputs.levels.values()
    return [compare(sample.counts, national(inputs).values, inputs.known).variance() for sample in samples]


def _explained(before: Floats, after: Floats) -> Floats:
    """Return the prior variance between groups, from the margins' variances before and after removing their means."""
    return _OF_MARGINS * np.maximum(before - after, 0.1 * before)


def _scale(prior: Floats, comparison: Comparison) -> tuple[float, float]:
    """Return the factor that moves the prior variance toward what the sample shows, and the sample's weight in it."""
    weights = comparison.expected * comparison.freedom
    mean_prior = float(ratio((weights * prior).sum(), weights.sum()))
    estimate, error = comparison.variance()
    if mean_prior <= 0 or error <= 0:
        return 1.0, 0.0
    prior_sd = _PRIOR_CV * max(mean_prior, estimate - 2 * error)
    weight = prior_sd**2 / (prior_sd**2 + error**2)
    return max(1 - weight + weight * estimate / mean_prior, 0.05), weight


def _changed(inputs: CrosstabInputs, national_tables: Floats, older: OlderTable) -> float:
    """Estimate the fraction of the older table's variation that has changed.

    It is the variance between groups when the older table is used, over that variance when it is not, shrunk to a
    prior.
    """
    older_tables = inputs.rake(to_national_level(inputs, older.values)[0]).tables
    precision, total = (_PRIOR_CV * _CHANGED) ** -2, _CHANGED * (_PRIOR_CV * _CHANGED) ** -2
    for level in inputs.levels:
        (left, error), (whole, _) = (
            inputs.compare(level, tables).variance() for tables in (older_tables, national_tables)
        )
        if whole > 0:
            # Groups are no sure guide to the areas within them, however well they are sampled.
            level_precision = 1 / ((error / whole) ** 2 + 0.15**2)
            precision, total = precision + level_precision, total + level_precision * left / whole
    return float(np.clip(total / precision, *_CHANGED_LIMITS))


def _from_margins(inputs: CrosstabInputs, levels: list[Sample]) -> list[Floats] | None:
    """Return the geometric mean of the variances of each cell's margins, between areas and on the log scale.

    The list has that over all areas, and then that within the groups of each level in turn. Return None if there are
    too few areas, or if the margins by area are fewer than two or do not cover every dimension.
    """
    known = [axes for axes in inputs.known if axes]
    if len(known) < 2 or len({axis for axes in known for axis in axes}) < inputs.allowed.ndim - 1:
        return None
    logs = []
    for margin in _margins_by_area(inputs):
        counts = margin.target.reshape(-1, margin.target.shape[-1]) + 0.5
        peopled = (margin.target.reshape(counts.shape).sum(axis=0) > 0) * 1.0
        degrees_of_freedom = peopled.sum() - 1
        if degrees_of_freedom < _FEWEST_SPARE_AREAS:
            return None
        # The log shares (margin cell, area), centred over the areas that have people.
        residuals = np.log(counts / counts.sum(axis=0)) * peopled
        residuals = (residuals - residuals.sum(axis=1, keepdims=True) / peopled.sum()) * peopled
        # Whole people add Poisson noise to the variance. It is taken out, because the replicates add it themselves.
        noise = (1 / (counts + 0.5) - 1 / (counts + 0.5).sum(axis=0)) @ peopled / peopled.sum()
        variances = [(residuals**2).sum(axis=1) / degrees_of_freedom]
        for sample in levels:
            sizes = sample.add_up(peopled)
            residuals = (residuals - ratio(sample.add_up(residuals), sizes).take(sample.groups, -1)) * peopled
            degrees_of_freedom = min(degrees_of_freedom, peopled.sum() - np.count_nonzero(sizes))
            if degrees_of_freedom >= _FEWEST_SPARE_AREAS:
                variances.append((residuals**2).sum(axis=1) / degrees_of_freedom)
            elif degrees_of_freedom > 0:
                # Too few areas share a group to estimate it, so the level is taken to explain half.
                variances.append(variances[-1] / 2)
            else:
                variances.append(np.zeros_like(variances[-1]))
        true_variances = np.maximum(np.array(variances) - noise, 0.1 * noise + 1e-12)
        logs.append(np.log(true_variances).reshape(-1, *margin.target.shape[:-1], 1))
    return list(np.minimum(np.exp(sum(logs) / len(logs)), LARGEST_VARIANCE))


def _rising_together(inputs: CrosstabInputs) -> Floats:
    """Return each cell's largest correlation between two of its margins within groups, less one standard error, or 0.

    Where two margins are high in the same areas, as young adults and students are, the excess is often the same people.
    """
    patterns = []
    for margin in _margins_by_area(inputs):
        counts = margin.target + 0.5
        residuals = np.log(counts / table_totals(counts))
        residuals -= residuals.mean(axis=-1, keepdims=True)
        for sample in inputs.levels.values():
            residuals -= ratio(sample.add_up(residuals), sample.add_up(np.ones(residuals.shape[-1]))).take(
                sample.groups, -1
            )
        # Scaled to length 1 over the areas, so that an inner product of two is a correlation.
        patterns.append(ratio(residuals, np.sqrt((residuals**2).sum(axis=-1, keepdims=True))))
    largest = np.zeros(1)
    for first, second in combinations(patterns, 2):
        # Margins that share a dimension rise together by construction.
        if (np.minimum(first.shape, second.shape)[:-1] == 1).all():
            largest = np.maximum(
                largest, np.einsum("...a,...a->...", first, second)[..., None] - first.shape[-1] ** -0.5
            )
    return np.minimum(largest, _LARGEST_CORRELATION)


def _from_groups(inputs: CrosstabInputs) -> Variation | None:
    """Return the variance within groups by scaling up that between them, for when the margins can give no prior."""
    # A variance that the samples cannot tell from zero counts as its standard error.
    total = min(sum(map(max, _between_groups(inputs))) * _within_over_between(inputs), LARGEST_VARIANCE)
    return Variation(np.array(total), {}, "groups") if total else None


def _within_over_between(inputs: CrosstabInputs) -> float:
    """Return the margins' variance within groups over that between them. Coarse groups hide most of the variation."""
    within = between = 0.0
    for margin in inputs.margins:
        if margin.groups is None and inputs.levels:
            counts = margin.target.reshape(-1, margin.target.shape[-1])
            people = counts.sum(axis=0)
            weights = ratio(counts.sum(axis=1, keepdims=True), people.sum()) * people
            # The interactions (margin cell, area): the logs, centred within each area and then over the areas.
            residuals = np.log(counts + 0.5)
            residuals -= ratio((weights * residuals).sum(axis=0), weights.sum(axis=0))
            residuals -= ratio(residuals @ people, people.sum())[:, None]
            for sample in inputs.levels.values():
                means = ratio(sample.add_up(residuals * people), sample.add_up(people)).take(sample.groups, -1)
                residuals, between = residuals - means, between + float((weights * means**2).sum())
            # Whole people add 1 / count to the variance. It is taken out, because the replicates add it themselves.
            within += float((weights * (residuals**2 - 1 / (counts + 1))).sum())
    return float(np.clip(ratio(within, between), 1.0, _LARGEST_RATIO))
