"""What each command does. Each returns its exit code."""

import json
from argparse import Namespace
from importlib import resources
from pathlib import Path
from typing import Any

from intercensal.cli import acts
from intercensal.cli.building import bring_up_to_date, taken_names
from intercensal.cli.dbt_runs import run_dbt, run_until_settled, study_vars
from intercensal.cli.summary import as_text, inputs_as_text, inputs_read, latest_releases, summarise
from intercensal.common.problems import CommandError
from intercensal.common.targets import Target, targets
from intercensal.settings import KINDS, json_schema
from intercensal.settings.study_file import read_study_files
from intercensal.warehouse import files as warehouses
from intercensal.warehouse.files import Warehouse


def build(options: Namespace, scratch: Path) -> int:
    wanted = targets(options.publish, options.study, options.bom, options.tables)
    found = read_study_files(options.studies)
    if options.kind:
        # A study of no known kind stays, to be refused.
        others = [kind for kind in KINDS if kind not in options.kind]
        found.studies = {
            name: one
            for name, one in found.studies.items()
            if not (isinstance(one, dict) and one.get("kind") in others)
        }
    with warehouses.for_building(options.warehouse, scratch, options.wait) as warehouse:
        outcome = bring_up_to_date(warehouse, found, scratch, scheduler=options.scheduler, verbose=options.verbose)
        if not options.json:
            print(f"\n{outcome}\n{_where(warehouse, outcome.entries)}")
        published = [
            _publish(warehouse, target, scratch, quiet=options.json) for target in wanted if latest_releases(warehouse)
        ]
    if options.json:
        summary = {"ok": outcome.is_current, "warehouse": str(options.warehouse), "studies": outcome.entries}
        print(json.dumps(summary | {"published": published, "warnings": outcome.taken} | outcome.unpublished, indent=2))
    return 0 if outcome.is_current else 1


def check(options: Namespace, scratch: Path) -> int:
    found = read_study_files(options.studies)
    with warehouses.for_building(None, scratch, 0) as warehouse:
        variables = study_vars(found) | {"intercensal_check_only": True}
        run_dbt(
            ["run", "--select", "+int_results__problems", "stg_input_summaries"],
            variables,
            scratch,
            None,
            verbose=options.verbose,
        )
        columns = "study, input, severity, code, message, file, line"
        problems = warehouse.rows(
            f"select {columns} from main_intercensal_work.stg_intake where record = 'problem' "
            f"union all select {columns} from main_intercensal_work.int_results__problems order by study, severity, "
            "input, line, message"
        )
        inputs = inputs_read(warehouse)
    unread = [
        f"{one['study']}: {one['input']} is another study's, so only a build can check it against the other inputs."
        for one in problems
        if one["code"] == "waiting"
    ]
    problems = [one for one in problems if one["code"] != "waiting"]
    for problem in problems:
        study = problem["study"]
        if problem["file"] is None:
            # The fault is in the settings: point at the one that the message starts with.
            setting = problem["message"].removeprefix(f"{study}: ").replace("[", " ").replace(".", " ").split()[0]
            problem |= {
                "file": str(found.files[study]),
                "line": found.lines.get((study, setting)) or found.lines.get((study, None)),
            }
    errors = sum(problem["severity"] == "error" for problem in problems)
    if options.json:
        print(json.dumps({"ok": not errors, "problems": problems, "inputs": inputs, "unread": unread}, indent=2))
    else:
        for study, read in sorted(inputs.items()):
            print("\n".join([f"{study}:", *inputs_as_text(read)]))
        print("".join(f"{text}\n" for text in unread), end="")
        for problem in problems:
            place = ":".join(str(part) for part in (problem["file"], problem["line"]) if part)
            print(f"{place}: {problem['severity']} [{problem['code']}] {problem['message']}")
        print(f"Studies checked: {len(found.studies)}. Errors: {errors}. Warnings: {len(problems) - errors}.")
    return 1 if errors else 0


def demo(options: Namespace, scratch: Path) -> int:
    with warehouses.for_building(options.warehouse, scratch, options.wait) as warehouse:
        for text in taken_names(warehouse, []):
            print(f"warning: {text}")
        before = latest_releases(warehouse)
        command = ["build", "--resource-type", "seed", "--resource-type", "model"]
        run_until_settled(command, {}, scratch, warehouse, verbose=options.verbose)
        studies = [
            row["study"] for row in warehouse.rows("select study from main_intercensal_work.stg_studies order by study")
        ]
        entries = summarise(warehouse, studies, before)
        print(
            "\nMarrowland is a made-up country. Only tenure_by_car is real: "
            "Simpson and Tranmer's tables from the 1991 Census."
        )
        print(f"\n{as_text(entries)}\n\nSome estimates, with 95% intervals (select * from study_languages):\n")
        print(_sample_of_estimates(warehouse))
        print(f"\n{_where(warehouse, [entry for entry in entries if entry['study'] == 'languages'])}")
        _report(warehouse, options.out or options.warehouse.with_suffix(".html"))
    return 1 if any(entry["status"] == "refused" for entry in entries) else 0


def publish(options: Namespace, scratch: Path) -> int:
    (target,) = targets([options.target], options.study, options.bom, options.tables)
    with warehouses.with_releases(options.warehouse, options.schema, options.wait) as warehouse:
        _publish(warehouse, target, scratch, quiet=False)
    return 0


def report(options: Namespace, scratch: Path) -> int:
    with warehouses.with_releases(options.warehouse, options.schema, options.wait) as warehouse:
        _report(warehouse, options.out, with_drafts=options.drafts)
    return 0


def remake(options: Namespace, scratch: Path) -> int:
    from intercensal.cli import remaking

    return remaking.remake(options, scratch)


approve = withdraw = retire = acts.act


def init(options: Namespace, scratch: Path) -> int:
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
    from intercensal.intake.inspection import inspect_file

    text, is_readable = inspect_file(options.file, scratch, options.sheet, options.encoding)
    print(text)
    return 0 if is_readable else 1


def schema(options: Namespace, scratch: Path) -> int:
    print(json.dumps(json_schema(), indent=2))
    return 0


def _where(warehouse: Warehouse, entries: list[dict[str, Any]]) -> str:
    views = [f", or the view study_{entry['study']}" for entry in entries if entry["current_release"]]
    if not views and any(entry["status"] == "draft" for entry in entries):
        return f"Results are in {warehouse.path}: start with the table draft_estimates."
    return f"Results are in {warehouse.path}: start with the table estimates{''.join(views[:1])}."


def _sample_of_estimates(warehouse: Warehouse) -> str:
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
    from intercensal.publishing.targets import publish_to

    shown = publish_to(warehouse, target, scratch)
    if not quiet:
        print(f"Published to {shown}")
    return shown


def _report(warehouse: Warehouse, out: Path, *, with_drafts: bool = False) -> None:
    from intercensal.report import write_report

    write_report(warehouse, out, with_drafts=with_drafts)
    print(f"The report is {out}")
