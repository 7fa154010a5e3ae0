"""One function for each command. It takes the parsed options and a temporary folder, and returns the exit code."""

import json
from argparse import Namespace
from importlib import resources
from pathlib import Path
from typing import Any

from intercensal.cli import checking, review_events
from intercensal.cli.building import bring_up_to_date, prepare_warehouse, taken_name_warnings
from intercensal.cli.dbt_runs import run_until_settled
from intercensal.cli.summary import as_text, latest_releases, summarise
from intercensal.common.problems import CommandError
from intercensal.common.targets import Target, targets
from intercensal.settings import KINDS, json_schema
from intercensal.settings.study_file import read_study_files
from intercensal.warehouse import files as warehouses
from intercensal.warehouse.files import Warehouse


def build(options: Namespace, scratch: Path) -> int:
    """Fit and release the studies that changed, print a summary, and publish to any targets."""
    wanted = targets(options.publish, options.study, options.bom, options.tables)
    study_files = read_study_files(options.studies)
    if options.kind:
        study_files.studies = _of_kinds(study_files.studies, options.kind)
    published = []
    with warehouses.for_building(options.warehouse, scratch, options.wait) as warehouse:
        outcome = bring_up_to_date(
            warehouse, study_files, scratch, scheduler=options.scheduler, verbose=options.verbose
        )
        if not options.json:
            print(f"\n{outcome}\n{_where_to_start(warehouse, outcome.entries)}")
        if outcome.releases:
            published = [_publish(warehouse, target, scratch, quiet=options.json) for target in wanted]
    if options.json:
        summary = {
            "ok": outcome.is_current,
            "warehouse": str(options.warehouse),
            "studies": outcome.entries,
            "published": published,
            "warnings": outcome.name_warnings,
            **outcome.unpublished,
        }
        print(json.dumps(summary, indent=2))
    return 0 if outcome.is_current else 1


def _of_kinds(studies: dict[str, Any], kinds: list[str]) -> dict[str, Any]:
    """Leave out the studies of the other known kinds. A study of no known kind stays, so that it is refused."""
    other_kinds = [kind for kind in KINDS if kind not in kinds]
    return {
        name: settings
        for name, settings in studies.items()
        if not (isinstance(settings, dict) and settings.get("kind") in other_kinds)
    }


check = checking.check


def demo(options: Namespace, scratch: Path) -> int:
    """Build the studies that dbt_project.yml declares, print some of their estimates, and write the report."""
    with warehouses.for_building(options.warehouse, scratch, options.wait) as warehouse:
        prepare_warehouse(warehouse)
        for warning in taken_name_warnings(warehouse, []):
            print(f"warning: {warning}")
        before = latest_releases(warehouse)
        command = ["build", "--resource-type", "seed", "--resource-type", "model"]
        run_until_settled(command, {}, scratch, warehouse, verbose=options.verbose)
        studies = [
            row["study"] for row in warehouse.rows("select study from main_intercensal_work.stg_studies order by study")
        ]
        after = latest_releases(warehouse)
        entries = summarise(warehouse, studies, before, after)
        print(
            "\nMarrowland is a made-up country. Only tenure_by_car is real: "
            "Simpson and Tranmer's tables from the 1991 Census."
        )
        print(f"\n{as_text(entries, after)}\n\nSome estimates, with 95% intervals (select * from study_languages):\n")
        print(_sample_of_estimates(warehouse))
        print(f"\n{_where_to_start(warehouse, [entry for entry in entries if entry['study'] == 'languages'])}")
        _report(warehouse, options.out or options.warehouse.with_suffix(".html"))
    return 1 if any(entry["status"] == "refused" for entry in entries) else 0


def publish(options: Namespace, scratch: Path) -> int:
    """Copy the public releases to one target."""
    (target,) = targets([options.target], options.study, options.bom, options.tables)
    with warehouses.with_releases(options.warehouse, options.schema, options.wait) as warehouse:
        _publish(warehouse, target, scratch, quiet=False)
    return 0


def report(options: Namespace, scratch: Path) -> int:
    """Write the public releases, and any drafts if asked, as one HTML page."""
    with warehouses.with_releases(options.warehouse, options.schema, options.wait) as warehouse:
        _report(warehouse, options.out, with_drafts=options.drafts)
    return 0


def remake(options: Namespace, scratch: Path) -> int:
    """Fit an earlier release again from its kept inputs, and compare the figures."""
    from intercensal.cli import remaking

    return remaking.remake(options, scratch)


approve = withdraw = retire = review_events.record


def init(options: Namespace, scratch: Path) -> int:
    """Write a starter study file, and the JSON Schema beside it."""
    path: Path = options.file
    if path.exists():
        raise CommandError(f"{path} exists, and is untouched. Name another file.")
    starter = resources.files("intercensal.cli").joinpath("starters", f"{options.kind}.yml").read_text(encoding="utf-8")
    schema_path = path.with_name("intercensal.schema.json")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"# yaml-language-server: $schema={schema_path.name}\n{starter}", encoding="utf-8")
    schema_path.write_text(json.dumps(json_schema(), indent=2), encoding="utf-8")
    print(
        f"Wrote {path}, and {schema_path} for your editor. Point it at your files, then run: intercensal check {path}"
    )
    return 0


def inspect(options: Namespace, scratch: Path) -> int:
    """Print how a file is read, and an input block for it."""
    from intercensal.intake.inspection import inspect_file

    text, is_readable = inspect_file(options.file, scratch, options.sheet, options.encoding)
    print(text)
    return 0 if is_readable else 1


def schema(options: Namespace, scratch: Path) -> int:
    """Print the JSON Schema of study files."""
    print(json.dumps(json_schema(), indent=2))
    return 0


def _where_to_start(warehouse: Warehouse, entries: list[dict[str, Any]]) -> str:
    """Return the sentence that tells the user which table to look at first, given the studies' summaries."""
    start = f"Results are in {warehouse.path}: start with the table"
    if current := [entry["study"] for entry in entries if entry["current_release"]]:
        return f"{start} estimates, or the view study_{current[0]}."
    if any(entry["status"] == "draft" for entry in entries):
        return f"{start} draft_estimates."
    return f"{start} estimates."


def _sample_of_estimates(warehouse: Warehouse) -> str:
    """Return a small text table of the demo's languages, for adults in two districts."""
    rows: list[dict[str, Any]] = warehouse.rows(
        "from study_languages where district in (select unnest(min(distinct district, "
        "2)) from study_languages) and age = '16+' order by district, estimate desc"
    )
    lines = [f"  {'district':<14}{'age':<6}{'language':<12}{'estimate':>9}  {'interval':<19}quality"]
    for row in rows:
        interval = f"{row['estimate_lower']:,.0f} to {row['estimate_upper']:,.0f}"
        lines.append(
            f"  {row['area_name']:<14}{row['age']:<6}{row['language']:<12}{row['estimate']:>9,.0f}  "
            f"{interval:<19}{row['quality']}"
        )
    return "\n".join(lines)


def _publish(warehouse: Warehouse, target: Target, scratch: Path, *, quiet: bool) -> str:
    """Publish to one target, and return its name in a form that is safe to show."""
    from intercensal.publishing.targets import publish_to

    shown = publish_to(warehouse, target, scratch)
    if not quiet:
        print(f"Published to {shown}")
    return shown


def _report(warehouse: Warehouse, out: Path, *, with_drafts: bool = False) -> None:
    from intercensal.report import write_report

    write_report(warehouse, out, with_drafts=with_drafts)
    print(f"The report is {out}")
