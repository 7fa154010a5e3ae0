"""Summarises what a build did, as text for a person and as JSON for a scheduler.

Readers are those who use the published figures, and a draw is one bootstrap replicate of them.

A study's standing release is its latest that is approved or awaits approval. Its current release is the one that
readers get, so the two differ while a draft or an embargo is pending.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from intercensal.warehouse.files import Warehouse
from intercensal.warehouse.survey_summary import interval_summary, survey_summary

_MOST_WARNINGS_SHOWN = 10
_SINGULARS = {"areas": "area", "strata": "stratum", "categories": "category", "periods": "period"}


def latest_releases(warehouse: Warehouse) -> dict[str, dict[str, Any]]:
    """Return the state of each study's standing release, or of its last if none stands.

    Each row also has `current_release`, the number of the study's current release.
    """
    rows = warehouse.rows(f"""
        select *, max(release) filter (is_current) over whole as current_release from {warehouse.states}
        window whole as (partition by study) qualify release = arg_max(release, (is_standing, release)) over whole
    """)
    return {row["study"]: row for row in rows}


def pending(warehouse: Warehouse) -> dict[str, list[dict[str, Any]]]:
    """Return the releases that readers do not get yet, under the keys `awaiting_approval` and `embargoed`."""
    active = f"(from {warehouse.states} where not is_retired)"
    return {
        "awaiting_approval": warehouse.rows(
            f"select study, release, reason from {active} where is_awaiting order by all"
        ),
        "embargoed": warehouse.rows(
            f"select study, release, strftime(public_from, '%Y-%m-%dT%H:%M:%SZ') as public_from from {active} "
            "where status = 'approved' and is_embargoed order by all"
        ),
    }


def pending_as_lines(releases: Mapping[str, list[dict[str, Any]]]) -> list[str]:
    """Describe the result of `pending`: one line for all the drafts, and one for each embargo."""
    lines = []
    if drafts := [f"{draft['study']} (release {draft['release']})" for draft in releases["awaiting_approval"]]:
        lines.append(
            f"Awaiting approval: {', '.join(drafts)}. Review with the table draft_estimates or "
            "intercensal report --drafts, and then run intercensal approve."
        )
    for embargo in releases["embargoed"]:
        lines.append(f"Release {embargo['release']} of {embargo['study']} is embargoed until {embargo['public_from']}.")
    return lines


def summarise(
    warehouse: Warehouse,
    studies: Iterable[str],
    before: Mapping[str, dict[str, Any]],
    after: Mapping[str, dict[str, Any]],
) -> list[dict[str, Any]]:
    """Return each study's entry in the JSON summary. `before` and `after` are `latest_releases` around the build."""
    problems = defaultdict(list)
    for problem in warehouse.rows("from input_problems order by severity, input, message"):
        problems[problem.pop("study")].append(problem)
    inputs = inputs_read(warehouse)
    entries = []
    for study in studies:
        release = after.get(study, {})
        status = _status(release, before.get(study, {}), problems[study])
        has_figures = status in ("released", "draft", "unchanged")
        entries.append(
            {
                "study": study,
                "status": status,
                "release": release["release"] if release.get("is_standing") else None,
                "current_release": release.get("current_release"),
                "reason": release["reason"] if status in ("released", "draft") else None,
                "method": release.get("published_method"),
                "survey": survey_summary(warehouse, release) if has_figures else None,
                "intervals": interval_summary(warehouse, release) if has_figures else None,
                "draws": _why_no_draws(warehouse, release) if has_figures else None,
                "inputs": inputs.get(study, []),
                "problems": problems[study],
            }
        )
    return entries


def _status(release: Mapping[str, Any], before: Mapping[str, Any], problems: list[dict[str, Any]]) -> str:
    """Return released, draft, unchanged, waiting, withdrawn or refused, from a study's release after and before."""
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
    """Return the sentence that says why a release keeps no draws, or None if it keeps them."""
    query = (
        f"select message from {warehouse.stored('draw_sets')} where study = ? and release = ? and message is not null"
    )
    rows = warehouse.rows(query, release["study"], release["release"])
    return f"No draws are kept, because {rows[0]['message']}." if rows else None


def inputs_read(warehouse: Warehouse) -> dict[str, list[dict[str, Any]]]:
    """Return, for each study, a row per input with its counts of labels, its total and notes on how it was read."""
    inputs = defaultdict(list)
    for row in warehouse.rows(
        "select * exclude (position) from main_intercensal_work.stg_input_summaries order by position"
    ):
        inputs[row.pop("study")].append(row)
    return inputs


def inputs_as_text(inputs: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return indented lines that describe one study's rows of `inputs_read`."""
    lines = []
    for row in inputs:
        facts = []
        for plural, singular in _SINGULARS.items():
            if count := row[plural]:
                facts.append(f"{count:,} {plural if count > 1 else singular}")
        if row["total"] is not None:
            out_of = f" of {row['out_of']:,.0f}" if row["out_of"] else ""
            facts.append(f"total {row['total']:,.0f}{out_of}")
        lines.append(f"  read {row['input']}: {', '.join(facts)}")
        lines += [f"    {note}" for note in row["notes"]]
    return lines


def as_text(entries: Iterable[Mapping[str, Any]], releases: Mapping[str, Mapping[str, Any]]) -> str:
    """Write the entries of `summarise` for a person. `releases` is the result of `latest_releases` after the build."""
    lines = []
    for entry in entries:
        lines.append(f"{entry['study']}: {_headline(entry, releases.get(entry['study'], {}))}")
        lines += inputs_as_text(entry["inputs"])
        lines += [f"  {entry[key]}" for key in ("survey", "intervals", "draws") if entry[key]]
        lines += _problems_as_text(entry["study"], entry["problems"])
    return "\n".join(lines)


def _headline(entry: Mapping[str, Any], release: Mapping[str, Any]) -> str:
    """Say in a few words what the build did with a study."""
    match entry["status"]:
        case "released":
            return f"release {entry['release']} ({entry['reason']}), method {entry['method']}"
        case "draft":
            return f"DRAFT release {entry['release']} ({entry['reason']}), method {entry['method']}"
        case "unchanged":
            return f"unchanged at release {entry['release']}, method {entry['method']}"
        case "withdrawn":
            return "no release stands"
        case "waiting":
            return "WAITING"
        case _:
            return f"REFUSED; {_what_remains(release)}" if entry["release"] else "REFUSED"


def _what_remains(standing: Mapping[str, Any]) -> str:
    """Say what readers have of a refused study, given the state of its standing release."""
    if standing["is_retired"]:
        return "the study stays retired"
    current = standing["current_release"]
    for_readers = f"release {current} stands" if current else "no release is public"
    if standing["is_current"]:
        return for_readers
    state = "is a draft" if standing["status"] == "draft" else "is embargoed"
    return f"{for_readers}, and release {standing['release']} {state}"


def _problems_as_text(study: str, problems: list[dict[str, Any]]) -> list[str]:
    """Return a line for each of a study's errors, and for its first few warnings."""
    errors = [problem["message"] for problem in problems if problem["severity"] == "error"]
    warnings = [problem["message"] for problem in problems if problem["severity"] == "warning"]
    lines = [f"  error: {message}" for message in errors]
    lines += [f"  warning: {message.removeprefix(f'{study}: ')}" for message in warnings[:_MOST_WARNINGS_SHOWN]]
    if len(warnings) > _MOST_WARNINGS_SHOWN:
        lines.append(f"  and {len(warnings) - _MOST_WARNINGS_SHOWN} more warnings, in the table input_problems")
    return lines
