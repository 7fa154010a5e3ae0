"""The crosstab methods. Each gives initial values, which are then raked to every area's margins.

Tables are (*dimensions, area). A level is a grouping of the areas, such as districts, for which there is a sample. "The
paper" is Simpson and Tranmer (2005). The level "area" is a sample of single areas.
"""

from dataclasses import dataclass, field

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, ratio
from intercensal.kernels.crosstab.samples import Axes, Comparison, Sample, compare, rake_like, table_totals
from intercensal.kernels.raking import Fitted, Margin, fit_grouped_margins

_MOST_SWEEPS = 15
# Sweeps end when no cell moves by more than this fraction of its area's people.
_SETTLED = 1e-5
_FEWEST_GROUPS = 3
# The known margins count as this many respondents. That keeps the bias in a log odds ratio near 1% at any sample size.
_PRIOR_SIZE = 25.0


@dataclass(frozen=True)
class CrosstabInputs:
    """The margins and samples of a crosstab study.

    `allowed` is false for a structural zero. `samples` is keyed by level, with "all" for those that name no group.
    `national` is the sum of all the samples. `zero_fill` replaces a zero in initial values.
    """

    margins: list[Margin]
    allowed: Flags
    samples: dict[str, Sample]
    national: Floats | None
    zero_fill: float

    @property
    def known(self) -> list[Axes]:
        """The dimensions of each margin that is known for single areas."""
        targets = [margin.target for margin in self.margins if margin.groups is None]
        return [tuple(k for k, length in enumerate(target.shape[:-1]) if length > 1) for target in targets]

    @property
    def levels(self) -> dict[str, Sample]:
        """The samples that have several groups, from the coarsest level to the finest."""
        by_group = {level: sample for level, sample in self.samples.items() if sample.counts.shape[-1] > 1}
        order = sorted(by_group, key=lambda level: (by_group[level].counts.shape[-1], level == "area"))
        return {level: by_group[level] for level in order}

    def rake(self, initial: Floats, margins: list[Margin] | None = None, relative: float = 1e-10) -> Fitted:
        """Rake initial values to the margins, by default the study's, with the structural zeros imposed."""
        start = initial if self.allowed.all() else initial * self.allowed
        return fit_grouped_margins(start, margins or self.margins, relative=relative)

    def filled(self, counts: Floats) -> Floats:
        return np.where(counts > 0, counts, self.zero_fill)

    def compare(self, level: str, tables: Floats) -> Comparison:
        """Compare a level's sample with the areas' tables, added up by that level's groups."""
        return compare(self.samples[level].counts, self.samples[level].add_up(tables), self.known, _PRIOR_SIZE)


@dataclass(frozen=True)
class Initial:
    """A method's initial values.

    `variances` has the variance between groups for each level that they use, which is infinite if the level is not
    shrunk. `settled` is false if they were still moving at the last sweep. `uses_areas` says that they start from an
    older table by area.
    """

    values: Floats
    variances: dict[str, float] = field(default_factory=dict)
    uses_samples: bool = True
    settled: bool = True
    uses_areas: bool = False


def independence(inputs: CrosstabInputs) -> Initial:
    """Return initial values of 1, under which the dimensions are as independent as the margins allow."""
    return Initial(np.ones((*inputs.allowed.shape[:-1], 1)), uses_samples=False)


def national(inputs: CrosstabInputs) -> Initial:
    """Return the sum of all the samples as every area's initial values."""
    if inputs.national is None or not inputs.national.any():
        raise NotEstimableError("the samples hold nobody")
    return Initial(inputs.filled(inputs.national))


def direct(inputs: CrosstabInputs, level: str) -> Initial:
    """Return the sample of each area's group as its initial values. A group with no sample takes the national table."""
    sample = inputs.samples[level]
    values = np.where(sample.is_sampled, inputs.filled(sample.counts), national(inputs).values)
    return Initial(values.take(sample.groups, -1), {level: np.inf})


def shrunk(inputs: CrosstabInputs, level: str) -> Initial:
    """Return the sample of each area's group, with its odds ratios shrunk toward the national ones."""
    sample = inputs.samples[level]
    if sample.is_sampled.sum() < _FEWEST_GROUPS:
        raise NotEstimableError(f'"{level}" lacks the {_FEWEST_GROUPS} sampled groups that a variance needs')
    overall = national(inputs).values
    comparison = compare(sample.counts, overall, inputs.known)
    variance, _ = comparison.variance()
    # The group's own margins matter only if some of the areas' are withheld, as in the paper's Table 2.
    smoothed = sample.counts + overall / overall.mean()
    values = rake_like(overall * comparison.shrunk_ratios(variance), smoothed, inputs.known)
    return Initial(values.take(sample.groups, -1), {level: variance})


def multilevel(inputs: CrosstabInputs, older: Floats | None = None) -> Initial:
    """Fit effects for all levels at once, so that the raked tables, added up by group, reproduce each sample.

    The effects are shrunk, and multiply the national table or the areas' `older` tables. Each sweep updates the levels
    in turn, and rakes again.

    Adding up areas with different margins itself changes odds ratios. Comparing the samples with sums of raked tables
    leaves that change out of the effects, whereas `shrunk` counts it a second time.
    """
    levels = [level for level, sample in inputs.samples.items() if sample.is_sampled.sum() >= _FEWEST_GROUPS]
    overall = national(inputs).values
    if not levels and older is None:
        raise NotEstimableError(f"no level has the {_FEWEST_GROUPS} sampled groups that a variance needs")
    values, tables, overall_settled = to_national_level(inputs, overall if older is None else older)
    effects = {level: np.ones_like(inputs.samples[level].counts) for level in levels}
    variances = {}
    for _ in range(_MOST_SWEEPS):
        before = tables
        for level in levels:
            sample = inputs.samples[level]
            comparison = compare(sample.counts, sample.add_up(tables) / effects[level], inputs.known, _PRIOR_SIZE)
            variances[level], _ = comparison.variance()
            effect = comparison.shrunk_ratios(variances[level])
            change = (effect / effects[level]).take(sample.groups, -1)
            effects[level], values = effect, values * change
            tables = inputs.rake(tables * change, relative=1e-8).tables
        effects_settled = _has_settled(tables, before)
        if effects_settled:
            break
    return Initial(values, variances, settled=overall_settled and effects_settled, uses_areas=older is not None)


def to_national_level(inputs: CrosstabInputs, values: Floats) -> tuple[Floats, Floats, bool]:
    """Scale initial values, alike in all areas, until their raked tables add up to the samples as a whole.

    Return the scaled values, their raked tables, and whether the sweeps converged.
    """
    tables = inputs.rake(values).tables
    for _ in range(_MOST_SWEEPS):
        comparisons = [inputs.compare(level, tables) for level in inputs.samples]
        observed = sum(comparison.counts.sum(axis=-1, keepdims=True) for comparison in comparisons)
        expected = sum(comparison.expected.sum(axis=-1, keepdims=True) for comparison in comparisons)
        values = values * (observed + 0.5) / (expected + 0.5)
        tables, before = inputs.rake(values).tables, tables
        settled = _has_settled(tables, before)
        if settled:
            break
    return values, tables, settled


def aic(inputs: CrosstabInputs, initial: Initial, tables: Floats) -> float:
    """Return the AIC of the raked tables on the samples: the deviance plus twice the effective number of parameters."""
    score, most_freedom = 0.0, 0.0
    for level in inputs.samples:
        comparison = inputs.compare(level, tables)
        score += comparison.deviance + 2 * comparison.parameters(min(initial.variances.get(level, 0.0), 1e12))
        most_freedom = max(most_freedom, table_totals(comparison.freedom).max())
    return score + 2 * most_freedom if initial.uses_samples else score


def _has_settled(tables: Floats, before: Floats) -> bool:
    return bool(ratio(np.abs(tables - before), table_totals(tables)).max() < _SETTLED)
