"""A crosstab's margins: made to agree, and checked to be within reach, with labels in every message."""

import numpy as np
import polars as pl

from intercensal.common.problems import RefusalError, listed
from intercensal.kernels.arrays import Floats, Integers
from intercensal.kernels.crosstab.agreement import Overlap, overlap, rounding_error, scaled_to
from intercensal.kernels.crosstab.bootstrap import InputErrors
from intercensal.kernels.crosstab.methods import Evidence, independence
from intercensal.kernels.raking import Margin, worst_miss
from intercensal.kinds.crosstab.arrays import Layout
from intercensal.kinds.results import Results
from intercensal.settings import Crosstab

# A gap this small passes whatever margin_tolerance is: published counts are perturbed by a few people.
_FEW_PEOPLE = 10
# So does one within this many standard errors of rounding.
_ROUNDING_ERRORS = 5


def agreeing_margins(results: Results, settings: Crosstab, layout: Layout, tables: pl.DataFrame) -> list[Margin]:
    margins: list[Margin] = []
    for number in range(len(settings.margins)):
        rows = tables.filter(input=_name(number))
        level = rows["level"][0]
        margin = Margin(layout.array(rows, level), None if level == "area" else layout.grid.groups(level)[1])
        overlaps = [overlap(earlier, margin, len(layout.grid.areas)) for earlier in margins]
        for other, one in enumerate(overlaps):
            noise = rounding_error(one, margins[other], margin)
            _judge(results, settings, layout, one, _ROUNDING_ERRORS * noise, _name(number), _name(other))
        exact = all(np.allclose(one.found, one.wanted.target, rtol=1e-13, atol=0) for one in overlaps)
        margins.append(margin if exact else scaled_to(margin, overlaps))
    return margins


def margin_errors(settings: Crosstab, layout: Layout, tables: pl.DataFrame, draws: pl.DataFrame) -> InputErrors:
    variances = tables.with_columns(count=pl.col("error_variance").fill_null(0))
    each = [variances.filter(input=_name(number)) for number in range(len(settings.margins))]
    return InputErrors(
        [np.sqrt(layout.array(rows, rows["level"][0])) for rows in each],
        [layout.drawn(draws, rows["input"][0]).errors(layout.axes(rows["level"][0])) for rows in each],
    )


def check_margins_can_be_met(layout: Layout, evidence: Evidence) -> None:
    """Whether they can depends on the zeros alone, so one trial serves every method."""
    fitted = evidence.rake(independence(evidence).values)
    if fitted.met.all():
        return
    miss = worst_miss(fitted.tables, evidence.margins)
    margin = evidence.margins[miss.margin]
    place = _place(
        layout, margin.target, miss.cell, np.arange(len(layout.grid.areas)) if margin.groups is None else margin.groups
    )
    raise RefusalError(
        "impossible_margins",
        f"{_name(miss.margin)} wants {miss.wanted:.10g} for {place}, but structural_zeros and the other margins leave "
        f"{miss.reached:.10g}. Correct the margins, or declare fewer zeros.",
        input=_name(miss.margin),
    )


def _judge(
    results: Results, settings: Crosstab, layout: Layout, one: Overlap, rounding: float, name: str, earlier: str
) -> None:
    wanted = one.wanted.target
    gaps = np.abs(one.found - wanted)
    differing = gaps > 1e-9 * wanted
    if not differing.any():
        return
    excess = gaps / np.maximum(settings.margin_tolerance * wanted, max(_FEW_PEOPLE, rounding))
    cell = tuple(int(k) for k in np.unravel_index(np.argmax(excess), excess.shape))
    text = (
        f"{name} adds to {one.found[cell]:.10g} for {_place(layout, wanted, cell, one.areas)}, "
        f"and {earlier} to {wanted[cell]:.10g}."
    )
    if excess[cell] > 1:
        raise RefusalError(
            "totals_disagree",
            f"{text} Check that both cover the same people, once each. Raise margin_tolerance only if they do.",
            input=name,
        )
    results.warn(
        "totals_scaled",
        f"{text} It is scaled to agree, there and wherever they differ ({differing.sum():,} in all).",
        name,
    )


def _place(layout: Layout, like: Floats, cell: tuple[int, ...], places: Integers) -> str:
    labels = [
        f'{labels.name} "{labels[k]}"'
        for labels, k, length in zip(layout.dimensions, cell, like.shape, strict=False)
        if length > 1
    ]
    areas = layout.grid.areas.filter(places == cell[-1])
    return " in ".join(filter(None, [" and ".join(labels), f"the area{'s' * (len(areas) > 1)} {listed(areas, 3)}"]))


def _name(number: int) -> str:
    return f"margins[{number + 1}]"
