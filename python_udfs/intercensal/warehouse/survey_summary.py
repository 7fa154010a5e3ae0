"""Sentences for the summary and the report: how far a release trusted its survey, and what its intervals assume.

A `release` is a row with the columns study, release, settings and published_method.

The effective size is that of a simple random sample as precise as the survey. The dispersion is how many times as noisy
as that the model finds it. `survey_weight` is the part of the way that an area's estimate goes to its own sample.
"""

import json
from collections.abc import Mapping
from typing import Any

from intercensal.settings import HIERARCHICAL
from intercensal.warehouse.files import Warehouse

# A factor this close to 1 is not worth a clause.
_NOTICEABLE = 0.05
# What the intervals assume, by the term of the diagnostic assumed_variance.
_ASSUMED = {
    "dispersion": "the survey's excess noise being real change. If its cause is clustering they are too wide: give "
    "cluster or design_effect",
    "usual_change": "how far areas usually move, of which this survey shows little",
    "survey_bias": "survey_bias, the allowance for a survey that differs from the census",
    "other_tables": "a prior from other tables for how odds ratios vary between the areas of a group. An older table "
    "by area, a large sample by area, or within_variance would replace it",
    "older_table": "a prior for the change since the older table, which within_variance would replace",
    "groups": "areas differing within groups as the groups do, which within_variance would replace",
}


def interval_summary(warehouse: Warehouse, release: Mapping[str, Any]) -> str | None:
    """Say which assumption the intervals rest on. Return None if the inputs show how large the errors are."""
    rows = warehouse.rows(
        f"select term from {_rows_of_release(warehouse, 'diagnostics')} where statistic = 'assumed_variance'",
        release["study"],
        release["release"],
    )
    return f"The intervals rest on an assumption: {_ASSUMED[rows[0]['term']]}." if rows else None


def survey_summary(warehouse: Warehouse, release: Mapping[str, Any]) -> str | None:
    """Say how large a simple random sample the survey is worth, and why. Return None if that was not recorded."""
    rows = warehouse.rows(
        f"""
        select statistic, sum(value) as total, avg(value) as mean from (
            select statistic, value from {_rows_of_release(warehouse, "diagnostics")}
            where area is null and statistic in ('respondents', 'effective_size', 'survey_weight')
            union all
            select parameter, value from {_rows_of_release(warehouse, "parameters")}
            where parameter in ('dispersion', 'wave_overlap')
        ) group by statistic
        """,
        release["study"],
        release["release"],
    )
    totals = {row["statistic"]: row["total"] for row in rows}
    respondents, effective_size = totals.get("respondents"), totals.get("effective_size")
    if not effective_size:
        return None
    # The means describe the hierarchical model, so they matter only if its figures are the published ones.
    is_hierarchical = release["published_method"] == HIERARCHICAL
    means = {row["statistic"]: row["mean"] for row in rows} if is_hierarchical else {}
    dispersion = means.get("dispersion", 1.0)
    sets_design_effect = json.loads(release["settings"])["design_effect"] is not None

    subject = "The survey counts" if respondents is None else f"The survey's {respondents:,.0f} respondents count"
    why = _why_that_size(respondents, effective_size, dispersion, sets_design_effect=sets_design_effect)
    text = f"{subject} as a simple random sample of {effective_size / dispersion:,.0f}, because {why}"
    if "survey_weight" in means:
        text += f"; on average, an area's estimate goes {means['survey_weight']:.0%} of the way to its own sample"
    if means.get("wave_overlap"):
        text += f". The model allows for a correlation of {means['wave_overlap']:.2f} between one wave and the next"
    return f"{text}."


def _why_that_size(
    respondents: float | None, effective_size: float, dispersion: float, *, sets_design_effect: bool
) -> str:
    """Return the clause that explains the survey's effective size. `respondents` is None for published estimates."""
    is_overdispersed = dispersion > 1 + _NOTICEABLE
    reasons = []
    if sets_design_effect:
        reasons.append("the study sets design_effect")
    elif respondents is None:
        reasons.append(f"its errors imply one of {effective_size:,.0f}" if is_overdispersed else "its errors imply it")
    elif abs(respondents / effective_size - 1) > _NOTICEABLE:
        reasons.append(f"its design effect is {respondents / effective_size:.1f}")
    if is_overdispersed:
        reasons.append(f"the model takes it for {dispersion:.1f} times as noisy as its design implies")
    return " and ".join(reasons) or "nothing in its design or its answers says otherwise"


def _rows_of_release(warehouse: Warehouse, table: str) -> str:
    """Return a subquery of a history table's rows for the study $1 and the release $2.

    It reads the history, because no public table has a draft. The disclosure rules let all these statistics leave.
    """
    return f"(from {warehouse.stored(table)} where study = $1 and release = $2)"
