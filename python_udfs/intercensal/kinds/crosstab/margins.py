"""Makes a crosstab's margins agree with each other, and checks that some table can meet them all."""

import numpy as np
import polars as pl

from intercensal.common.problems import RefusalError, listed
from intercensal.kernels.arrays import Floats, Integers
from intercensal.kernels.crosstab.agreement import Overlap, overlap, rounding_error, scaled_to
from intercensal.kernels.crosstab.bootstrap import InputErrors
from intercensal.kernels.crosstab.methods import CrosstabInputs, independence
from intercensal.kernels.raking import Margin, worst_miss
from intercensal.kinds.crosstab.arrays import CrosstabLayout
from intercensal.kinds.results import Results
from intercensal.settings import Crosstab

# A gap this small passes whatever margin_tolerance is: published counts are perturbed by a few people.
_FEW_PEOPLE = 10
# So does a gap within this many standard errors of rounding.
_ROUNDING_ERRORS = 5


def agreeing_margins(
    results: Results, settings: Crosstab, layout: CrosstabLayout, tables: pl.DataFrame
) -> list[Margin]:
    """The study's margins, each scaled to agree with those before it on the sums that they share."""
    margins: list[Margin] = []
    for number in range(len(settings.margins)):
        rows = tables.filter(input=_input_name(number))
        level = rows["level"][0]
        margin = Margin(layout.array(rows, level), None if level == "area" else layout.grid.groups(level)[1])
        overlaps = [overlap(earlier, margin, len(layout.grid.areas)) for earlier in margins]
        for earlier, shared in enumerate(overlaps):
            rounding = _ROUNDING_ERRORS * rounding_error(shared, margins[earlier], margin)
            _check_agreement(results, settings, layout, shared, rounding, _input_name(number), _input_name(earlier))
        agrees = all(np.allclose(shared.found, shared.wanted.target, rtol=1e-13, atol=0) for shared in overlaps)
        margins.append(margin if agrees else scaled_to(margin, overlaps))
    return margins


def margin_errors(settings: Crosstab, layout: CrosstabLayout, tables: pl.DataFrame, draws: pl.DataFrame) -> InputErrors:
    """Each margin's errors: the standard errors that the user gave, and any that it inherits from an earlier study."""
    variances = tables.with_columns(count=pl.col("error_variance").fill_null(0))
    standard_errors, inherited = [], []
    for number in range(len(settings.margins)):
        rows = variances.filter(input=_input_name(number))
        level = rows["level"][0]
        standard_errors.append(np.sqrt(layout.array(rows, level)))
        given, axes = layout.input_draws(draws, _input_name(number), level)
        inherited.append(given.errors(axes))
    return InputErrors(standard_errors, inherited)


def check_margins_can_be_met(layout: CrosstabLayout, inputs: CrosstabInputs) -> None:
    """Refuse margins that no table can meet. That depends on the zeros alone, so one trial serves every method."""
    raked = inputs.rake(independence(inputs).values)
    if raked.met.all():
        return
    miss = worst_miss(raked.tables, inputs.margins)
    margin, name = inputs.margins[miss.margin], _input_name(miss.margin)
    groups = np.arange(len(layout.grid.areas)) if margin.groups is None else margin.groups
    raise RefusalError(
        "impossible_margins",
        f"{name} wants {miss.wanted:.10g} for {_cell_named(layout, margin.target, miss.cell, groups)}, but "
        f"structural_zeros and the other margins leave {miss.reached:.10g}. "
        "Correct the margins, or declare fewer zeros.",
        input=name,
    )


def _check_agreement(
    results: Results,
    settings: Crosstab,
    layout: CrosstabLayout,
    shared: Overlap,
    rounding: float,
    name: str,
    earlier_name: str,
) -> None:
    """Refuse a margin that is too far from an earlier one on the sums that they share, and warn of a smaller gap.

    `rounding` is the gap that the rounding of published counts could explain.
    """
    wanted = shared.wanted.target
    gaps = np.abs(shared.found - wanted)
    differs = gaps > 1e-9 * wanted
    if not differs.any():
        return
    over_tolerance = gaps / np.maximum(settings.margin_tolerance * wanted, max(_FEW_PEOPLE, rounding))
    worst = tuple(int(k) for k in np.unravel_index(np.argmax(over_tolerance), over_tolerance.shape))
    text = (
        f"{name} adds to {shared.found[worst]:.10g} for {_cell_named(layout, wanted, worst, shared.areas)}, "
        f"and {earlier_name} to {wanted[worst]:.10g}."
    )
    if over_tolerance[worst] > 1:
        raise RefusalError(
            "totals_disagree",
            f"{text} Check that both cover the same people, once each. Raise margin_tolerance only if they do.",
            input=name,
        )
    outcome = f"It is scaled to agree, there and wherever they differ ({differs.sum():,} in all)."
    results.warn("totals_scaled", f"{text} {outcome}", name)


def _cell_named(layout: CrosstabLayout, sums: Floats, cell: tuple[int, ...], groups: Integers) -> str:
    """One cell of an array of `sums`, in words for a message. `groups` gives each area's place on the last axis."""
    labels = [
        f'{dimension.name} "{dimension[position]}"'
        for dimension, position, length in zip(layout.dimensions, cell, sums.shape, strict=False)
        if length > 1
    ]
    areas = layout.grid.areas.filter(groups == cell[-1])
    place = f"the {'areas' if len(areas) > 1 else 'area'} {listed(areas, 3)}"
    return f"{' and '.join(labels)} in {place}" if labels else place


def _input_name(number: int) -> str:
    """The name of a margin among the study's inputs, which counts from 1."""
    return f"margins[{number + 1}]"
