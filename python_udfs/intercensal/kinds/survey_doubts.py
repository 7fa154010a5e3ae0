"""Warns of what a user should check in a survey: outlying areas, and a national level that the survey alone sets."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Floats
from intercensal.kernels.hierarchical import Posterior
from intercensal.kinds.results import Results
from intercensal.settings import HIERARCHICAL, Input

_MOST_NAMED = 5


def screens_outliers(survey: Input | None) -> bool:
    """Whether the model may leave out an outlying sample as a wrong row. `allow: outliers` says that none is wrong."""
    return survey is not None and "outliers" not in survey.allow


def warn_of_outliers(
    results: Results,
    posterior: Posterior,
    areas: pl.Series,
    categories: Sequence[str] | None = None,
    periods: pl.Series | None = None,
) -> None:
    """Warn of the samples that are furthest from what everything else predicts. A trend has no `categories`.

    Every outlying sample also gets a diagnostic, which keeps its area from being graded good.
    """
    outliers = posterior.outliers
    if outliers is None:
        return
    distances = outliers.distances.max(axis=1)
    furthest_first = sorted(np.argwhere(distances > 0).tolist(), key=lambda sample: -distances[tuple(sample)])
    for number, (row, area) in enumerate(furthest_first):
        period = None if periods is None else periods[row]
        results.diagnostic(HIERARCHICAL, "outlying_area", distances[row, area], area=areas[area], period=period)
        if number >= _MOST_NAMED:
            continue
        category = int(outliers.distances[row, :, area].argmax()) if categories else 0
        where = f' in "{categories[category]}"' if categories else ""
        if outliers.predicted[row, :, area].min() < 1e-9:
            where += " among the cells that it gives"
        where += f' in the area "{areas[area]}"'
        if period is not None:
            where += f" in {period}"
        if results.published != HIERARCHICAL:
            outcome = "takes that sample as it stands"
        else:
            outcome = "leaves that sample out" if outliers.is_left_out[row, area] else "follows that sample"
        text = (
            f"survey has {outliers.sampled[row, category, area]:.1%}{where}, where everything else predicts "
            f"{outliers.predicted[row, category, area]:.1%}. The method {results.published} {outcome}, and the area is "
            "not graded good. Check its rows. If they are right, say so with  allow: outliers"
        )
        unnamed = len(furthest_first) - _MOST_NAMED
        if number == _MOST_NAMED - 1 and unnamed > 0:
            text += f"  The table diagnostics has {unnamed:,} more such samples."
        results.warn("outlying_area", text, "survey")


def warn_of_level(
    results: Results,
    posteriors: Sequence[Posterior],
    totals_setting: str,
    categories: Sequence[str] | None,
    shares: Floats,
    estimated_shares: Floats | None = None,
) -> None:
    """Warn that nothing tells whether the survey's national difference from the census is change or bias.

    `shares` has each category's national share by the survey, and then by the census. A series that sets a part of
    the difference aside as bias gives its `estimated_shares` too. `totals_setting` is the setting that would tell.
    """
    survey, census = shares
    category = int(np.abs(survey - census).argmax()) if categories else 0
    where = f' in "{categories[category]}"' if categories else ""
    if any(posterior.outliers and posterior.outliers.is_left_out.any() for posterior in posteriors):
        where += ", apart from its outlying samples,"
    text = (
        f"survey alone sets the national level. It has {survey[category]:.1%}{where} where the census has "
        f"{census[category]:.1%}. That is change or bias, and nothing tells which."
    )
    if estimated_shares is not None:
        points = 100 * abs(survey - estimated_shares)[category]
        text += (
            f" The series has {estimated_shares[category]:.1%}, and so sets {points:.1f} points "
            "aside as bias, which  survey_bias: 0  would take for change."
        )
    advice = f"Give {totals_setting}, or a wave of the survey from the census's time."
    results.warn("level_from_survey", f"{text} {advice}", "survey")
