"""An older full table by area: how much its areas differ, and how much of that is worth carrying forward."""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.crosstab.methods import CrosstabInputs
from intercensal.kernels.crosstab.samples import compare, table_totals

# Areas are weighted as if this were their variance, so that the largest do not decide the estimate.
_USUAL_VARIANCE = 0.05


@dataclass(frozen=True)
class OlderTable:
    """An older table (*dimensions, area), smoothed.

    `values` is the table with its Poisson noise shrunk out, and `errors` is the variance that is left in its logs.
    `variances` (*dimensions, 1) is the variance of each log cell between the areas of a group.
    """

    values: Floats
    errors: Floats
    variances: Floats

    @classmethod
    def of(cls, table: Floats, inputs: CrosstabInputs) -> "OlderTable":
        """Shrink each area's table toward its group's, with variances found by the method of moments.

        The groups are those of the finest sampled level that averages two areas or more, or else all areas together.
        """
        overall = table.sum(axis=-1, keepdims=True)
        overall = overall + 1e-6 * overall.mean()
        pooled = np.broadcast_to(overall, table.shape)
        groupings = [sample for sample in inputs.levels.values() if 2 * sample.counts.shape[-1] <= table.shape[-1]]
        freedom_left = 1 - 1 / max(table.shape[-1], 2)
        if groupings:
            finest = groupings[-1]
            pooled = (finest.add_up(table) + 0.5 * overall / overall.mean()).take(finest.groups, -1)
            freedom_left = 1 - finest.counts.shape[-1] / table.shape[-1]
        # Shares and other values that are no counts are taken to be exact.
        is_counted = bool(np.all(table == np.round(table))) or table.mean() > 1
        scale = 1.0 if is_counted else 1e6 / max(table.mean(), 1e-300)
        # The expected counts have the group's odds ratios and the area's margins. `left` is what Poisson noise alone
        # gives a cell's Pearson term, and `freedom` is the cell's degrees of freedom.
        comparison = compare(scale * table, pooled, inputs.known)
        expected = comparison.expected
        weights = expected / (1 + _USUAL_VARIANCE * expected) ** 2
        excess = ratio((comparison.counts - expected) ** 2, expected) - comparison.left
        observed, per_unit = (
            (weights * part).sum(axis=-1, keepdims=True) for part in (excess, expected * comparison.freedom)
        )
        over_all_cells = max(float(ratio(observed.sum(), per_unit.sum())), 0.0)
        variances = np.clip(ratio(observed, per_unit), 0.1 * over_all_cells, 4.0) / freedom_left
        peopled = table_totals(table) > 0
        values = np.where(peopled, expected * (1 + variances * comparison.counts) / (1 + variances * expected), pooled)
        # A cell that an area lacked then may have people now, in the pattern of other areas.
        values = np.where(expected > 1e-9, values, 0.5 * pooled / pooled.max(axis=tuple(range(table.ndim - 1))))
        errors = variances / (1 + variances * expected)
        return cls(values + 1e-9 * values.max(axis=tuple(range(table.ndim - 1))), errors, variances)
