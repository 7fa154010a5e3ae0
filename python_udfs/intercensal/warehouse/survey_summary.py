"""How far a release trusted its survey, and what its intervals rest on, in words for the summary and the report."""

import json
from collections.abc import Mapping
from typing import Any

from intercensal.settings import HIERARCHICAL
from intercensal.warehouse.files import Warehouse

# A factor this close to 1 is not worth a clause.
_NOTICEABLE = 0.05
# By the term of the statistic assumed_variance.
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


def _own(warehouse: Warehouse, table: str) -> str:
    """The release may be a draft, which no public table has. All that is read here is listed as free to leave."""
    return f"(from {warehouse.stored(table)} where study = $1 and release = $2)"


def interval_summary(warehouse: Warehouse, release: Mapping[str, Any]) -> str | None:
    """None where the inputs themselves show how large the errors are."""
    rows = warehouse.rows(
        f"select term from {_own(warehouse, 'diagnostics')} where statistic = 'assumed_variance'",
        release["study"],
        release["release"],
    )
    return f"The intervals rest on an assumption: {_ASSUMED[rows[0]['term']]}." if rows else None


def survey_summary(warehouse: Warehouse, release: Mapping[str, Any]) -> str | None:
    """None for a study without a survey design, and for a release that did not record its figures."""
    rows = warehouse.rows(
        f"""
        select statistic, sum(value) as total, avg(value) as mean from (
            select statistic, value from {_own(warehouse, "diagnostics")}
            where area is null and statistic in ('respondents', 'effective_size', 'survey_weight')
            union all
            select parameter, value from {_own(warehouse, "parameters")}
            where parameter in ('dispersion', 'wave_overlap')
        ) group by statistic
        """,
        release["study"],
        release["release"],
    )
    totals, means = ({row["statistic"]: row[key] for row in rows} for key in ("total", "mean"))
    if not (size := totals.get("effective_size")):
        return None
    settings, method, respondents = (
        json.loads(release["settings"]),
        release["published_method"],
        totals.get("respondents"),
    )
    dispersion = means.get("dispersion", 1.0) if method == HIERARCHICAL else 1.0
    reasons = []
    if settings["design_effect"] is not None:
        reasons.append("the study sets design_effect")
    elif respondents is None:
        reasons.append(
            f"its errors imply one of {size:,.0f}" if dispersion > 1 + _NOTICEABLE else "its errors imply it"
        )
    elif abs(respondents / size - 1) > _NOTICEABLE:
        reasons.append(f"its design effect is {respondents / size:.1f}")
    if dispersion > 1 + _NOTICEABLE:
        reasons.append(f"the model takes it for {dispersion:.1f} times as noisy as its design implies")
    subject = "The survey counts" if respondents is None else f"The survey's {respondents:,.0f} respondents count"
    why = " and ".join(reasons) or "nothing in its design or its answers says otherwise"
    text = f"{subject} as a simple random sample of {size / dispersion:,.0f}, because {why}"
    if method == HIERARCHICAL and "survey_weight" in means:
        text += f"; on average, an area's estimate goes {means['survey_weight']:.0%} of the way to its own sample"
    if method == HIERARCHICAL and means.get("wave_overlap"):
        text += f". The model allows for a correlation of {means['wave_overlap']:.2f} between one wave and the next"
    return f"{text}."
