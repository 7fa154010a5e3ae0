"""The command check, which lists the problems of some studies without fitting them."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from intercensal.cli.dbt_runs import run_dbt, study_vars
from intercensal.cli.summary import inputs_as_text, inputs_read
from intercensal.settings.study_file import StudyFiles, read_study_files
from intercensal.warehouse import files as warehouses

_PROBLEMS = """
    select study, input, severity, code, message, file, line
    from main_intercensal_work.stg_intake where record = 'problem'
    union all
    select study, input, severity, code, message, file, line from main_intercensal_work.int_results__problems
    order by study, severity, input, line, message
"""


def check(options: Namespace, scratch: Path) -> int:
    """Read and check the inputs in a warehouse in memory, and print what was found. Return 1 if there are errors."""
    study_files = read_study_files(options.studies)
    with warehouses.for_building(path=None, scratch=scratch, wait=0) as warehouse:
        command = ["run", "--select", "+int_results__problems", "stg_input_summaries"]
        variables = study_vars(study_files) | {"intercensal_check_only": True}
        run_dbt(command, variables, scratch, warehouse=None, verbose=options.verbose)
        findings = warehouse.rows(_PROBLEMS)
        inputs = inputs_read(warehouse)
    unread = [
        f"{row['study']}: {row['input']} is another study's, so only a build can check it against the other inputs."
        for row in findings
        if row["code"] == "waiting"
    ]
    problems = [_with_place(row, study_files) for row in findings if row["code"] != "waiting"]
    errors = sum(problem["severity"] == "error" for problem in problems)
    if options.json:
        print(json.dumps({"ok": not errors, "problems": problems, "inputs": inputs, "unread": unread}, indent=2))
    else:
        lines = []
        for study, study_inputs in sorted(inputs.items()):
            lines += [f"{study}:", *inputs_as_text(study_inputs)]
        lines += [*unread, *map(_problem_as_text, problems)]
        lines.append(
            f"Studies checked: {len(study_files.studies)}. Errors: {errors}. Warnings: {len(problems) - errors}."
        )
        print("\n".join(lines))
    return 1 if errors else 0


def _with_place(problem: dict[str, Any], study_files: StudyFiles) -> dict[str, Any]:
    """Return the problem with a file and a line. If it names no input file, those are of the setting at fault."""
    if problem["file"] is not None:
        return problem
    study = problem["study"]
    # After the study's name, such a message starts with the setting, as in proxies[census] or disclosure.round_to.
    setting = problem["message"].removeprefix(f"{study}: ").replace("[", " ").replace(".", " ").split()[0]
    # The key with None has the line of the study's own name.
    line = study_files.lines.get((study, setting)) or study_files.lines.get((study, None))
    return problem | {"file": str(study_files.files[study]), "line": line}


def _problem_as_text(problem: dict[str, Any]) -> str:
    """Write a problem as a compiler would, starting with FILE:LINE."""
    place = ":".join(str(part) for part in (problem["file"], problem["line"]) if part)
    return f"{place}: {problem['severity']} [{problem['code']}] {problem['message']}"
