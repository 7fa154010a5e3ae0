"""What a build did, for a person or for a scheduler."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from intercensal.warehouse.files import Warehouse
from intercensal.warehouse.survey_summary import interval_summary, survey_summary

_MOST_WARNINGS_SHOWN = 10
_AXES = {"areas": "area", "strata": "stratum", "categories": "category", "periods": "period"}


def latest_releases(warehouse: Warehouse) -> dict[str, dict[str, Any]]:
    """Each study's standing release, or its last if all are withdrawn, with the number of the current one."""
    rows = warehouse.rows(f"""
        select *, max(release) filter (is_current) over whole as current_release from {warehouse.states}
        window whole as (partition by study) qualify release = arg_max(release, (is_standing, release)) over whole
    """)
    return {row["study"]: row for row in rows}


def pending(warehouse: Warehouse) -> dict[str, list[dict[str, Any]]]:
    """The releases that readers do not get yet, of all the warehouse's studies."""
    rows = f"from {warehouse.states} where not is_retired and"
    return {
        "awaiting_approval": warehouse.rows(f"select study, release, reason {rows} is_awaiting order by all"),
        "embargoed": warehouse.rows(
            f"select study, release, strftime(public_from, '%Y-%m-%dT%H:%M:%SZ') as public_from "
            f"{rows} status = 'approved' and is_embargoed order by all"
        ),
    }


def pending_as_text(found: Mapping[str, list[dict[str, Any]]]) -> str:
    drafts = [f"{one['study']} (release {one['release']})" for one in found["awaiting_approval"]]
    advice = "Review with the table draft_estimates or intercensal report --drafts, and then run intercensal approve."
    lines = [f"Awaiting approval: {', '.join(drafts)}. {advice}"] * bool(drafts)
    lines += [
        "Release {release} of {study} is embargoed until {public_from}.".format(**one) for one in found["embargoed"]
    ]
    return "".join(f"{line}\n" for line in lines)


def summarise(
    warehouse: Warehouse, studies: Iterable[str], before: Mapping[str, dict[str, Any]]
) -> list[dict[str, Any]]:
    """One entry per study, with the status released, draft, unchanged, waiting, withdrawn or refused."""
    after = latest_releases(warehouse)
    problems = warehouse.rows("from input_problems order by severity, input, message")
    inputs = inputs_read(warehouse)
    entries = []
    for study in studies:
        own = [
            {key: value for key, value in problem.items() if key != "study"}
            for problem in problems
            if problem["study"] == study
        ]
        release = after.get(study, {})
        status = _status(release, before.get(study, {}), own)
        refused = status in ("waiting", "withdrawn", "refused")
        entries.append(
            {
                "study": study,
                "status": status,
                "release": release["release"] if release.get("is_standing") else None,
                "current_release": release.get("current_release"),
                "reason": release["reason"] if status in ("released", "draft") else None,
                "method": release.get("published_method"),
                "survey": None if refused else survey_summary(warehouse, release),
                "intervals": None if refused else interval_summary(warehouse, release),
                "draws": None if refused else _why_no_draws(warehouse, release),
                "inputs": inputs.get(study, []),
                "problems": own,
            }
        )
    return entries


def _status(release: Mapping[str, Any], before: Mapping[str, Any], problems: list[dict[str, Any]]) -> str:
    codes = {problem["code"] for problem in problems}
    if any(problem["severity"] == "error" for problem in problems):
        return "refused"
    if codes & {"waiting", "awaiting_approval"}:
        return "waiting"
    if not release.get("is_standing"):
        return "withdrawn" if release else "refused"
    if release["release"] == before.get("release"):
        return "unchanged"
    return "draft" if release["status"] == "draft" else "released"


def _why_no_draws(warehouse: Warehouse, release: Mapping[str, Any]) -> str | None:
    query = (
        f"select message from {warehouse.stored('draw_sets')} where study = ? and release = ? and message is not null"
    )
    rows = warehouse.rows(query, release["study"], release["release"])
    return f"No draws are kept, because {rows[0]['message']}." if rows else None


def inputs_read(warehouse: Warehouse) -> dict[str, list[dict[str, Any]]]:
    """For each study, what was understood of each of its inputs."""
    found = defaultdict(list)
    for row in warehouse.rows(
        "select * exclude (position) from main_intercensal_work.stg_input_summaries order by position"
    ):
        found[row.pop("study")].append(row)
    return found


def inputs_as_text(inputs: Iterable[Mapping[str, Any]]) -> list[str]:
    lines = []
    for one in inputs:
        facts = [f"{one[axis]:,} {axis if one[axis] > 1 else single}" for axis, single in _AXES.items() if one[axis]]
        if one["total"] is not None:
            facts.append(f"total {one['total']:,.0f}" + (f" of {one['out_of']:,.0f}" if one["out_of"] else ""))
        lines.append(f"  read {one['input']}: {', '.join(facts)}")
        lines += [f"    {note}" for note in one["notes"]]
    return lines


def as_text(entries: Iterable[Mapping[str, Any]]) -> str:
    lines = []
    for entry in entries:
        standing = f"release {entry['release']}"
        outcome = {
            "released": f"{standing} ({entry['reason']}), method {entry['method']}",
            "draft": f"DRAFT {standing} ({entry['reason']}), method {entry['method']}",
            "withdrawn": "no release stands",
            "unchanged": f"unchanged at {standing}, method {entry['method']}",
            "waiting": "WAITING",
            "refused": f"REFUSED; {standing} stands" if entry["release"] else "REFUSED",
        }
        lines.append(f"{entry['study']}: {outcome[entry['status']]}")
        lines += inputs_as_text(entry["inputs"])
        lines += [f"  {entry[key]}" for key in ("survey", "intervals", "draws") if entry[key]]
        errors = [problem for problem in entry["problems"] if problem["severity"] == "error"]
        warnings = [problem for problem in entry["problems"] if problem["severity"] == "warning"]
        lines += [f"  error: {problem['message']}" for problem in errors]
        lines += [
            f"  warning: {problem['message'].removeprefix(entry['study'] + ': ')}"
            for problem in warnings[:_MOST_WARNINGS_SHOWN]
        ]
        if len(warnings) > _MOST_WARNINGS_SHOWN:
            lines.append(f"  and {len(warnings) - _MOST_WARNINGS_SHOWN} more warnings, in the table input_problems")
    return "\n".join(lines)
