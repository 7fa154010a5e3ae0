"""Shows how one file is read, without a study: its layout, its columns, and an input block to start from."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import duckdb
from pydantic import ValidationError

from intercensal.common import sql
from intercensal.common.problems import CommandError, Problem
from intercensal.intake.files.headers import Wanted
from intercensal.intake.files.tables import Catalog
from intercensal.intake.inputs import read_input, recording
from intercensal.intake.inspection.guesses import input_block
from intercensal.intake.inspection.profiles import MOST_SHOWN, profile_lines, profiles_of
from intercensal.intake.inspection.shapes import described_boundaries
from intercensal.intake.reading import Reading
from intercensal.intake.roles import keys
from intercensal.settings import Input, Source, Study, StudyInput
from intercensal.settings.traits import COUNT, Shape, Traits

_MOST_ROWS, _MOST_COLUMNS = 50_000, 200
_KEYS = {"area": "areas", "stratum": "strata", "category": "categories", "period": "periods"}


def inspect_file(path: Path, scratch: Path, sheet: str | None, encoding: str | None) -> tuple[str, bool]:
    """Return a description of the file, and whether it could be read. If not, the description is the error."""
    try:
        source = Source(file=str(path), sheet=sheet, encoding=encoding)
    except ValidationError:
        raise CommandError(f'"{encoding}" is no encoding. Try utf-8, cp1252 or cp1250.') from None
    problems: list[Problem] = []
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection, recording(problems, "", source):
        catalog = Catalog(connection, {}, scratch, _MOST_ROWS)
        if sheet is None and (boundaries := described_boundaries(catalog, path)):
            lines, block = boundaries
            return "\n".join([*lines, "", "A setting to start from:", "", *_as_yaml(block)]), True
        table = catalog.open(source, Path(), Wanted())
        reading = Reading(catalog, Path(), "", source, table, problems, table.relation)
        reading.store(f"from {reading.rows}")
        keys.unpack(reading, wanted=None)
        return "\n".join(_described(reading)), True
    # The input has no name here, so the file's name is taken out of its brackets to start the sentence.
    return problems[-1].text.replace(f" ({source.origin}", source.origin, 1).replace(")", "", 1), False


def _described(reading: Reading) -> list[str]:
    """Return the lines that describe a table: its layout, its columns, remarks, and an input block."""
    table = reading.table
    indexes = [k for k in range(len(table.columns)) if k not in reading.used][:_MOST_COLUMNS]
    # Blank labels are filled from above, as in a pivot table, in the first three columns only.
    keys.fill_down(reading, indexes[:3] if len(indexes) > 2 else [])
    profiles = profiles_of(reading, indexes)
    rows = reading.fetch(f"select count(*) from {reading.rows}")[0][0]
    facts = table.facts | {"Rows": f"{rows:,}, and no more were looked at" if rows == _MOST_ROWS else f"{rows:,}"}
    lines = [f"{name + ':':<15}{fact}" for name, fact in facts.items()]
    lines += ["", "Columns:", *profile_lines(profiles)]
    more = len(table.columns) - len(reading.used) - MOST_SHOWN
    if more > 0:
        lines.append(f"  and {more:,} more")
    block, remarks = input_block(reading, profiles, rows)
    outcome, problems = _tried(reading.catalog, block)
    problems = [*table.warnings, *reading.problems, *problems]
    remarks += [_bare(problem) for problem in problems if problem.severity == "warning"]
    if remarks:
        lines += ["", *(f"It {remark}" for remark in dict.fromkeys(remarks))]
    if outcome:
        lines += ["", outcome]
    lines += ["", "An input to start from. The roles are guesses, so check them:", "", *_as_yaml(block)]
    if "margin_of_error" in block["columns"]:
        lines.append("    # Add margin_confidence, as the publisher states it.")
    return lines


def _tried(catalog: Catalog, block: Mapping[str, Any]) -> tuple[str, list[Problem]]:
    """Read an input block as a study would. Return a sentence on the outcome, and the problems found."""
    roles = block["columns"]
    # A block with nothing to count is not tried.
    if not (block["wide"] or block["records"] or roles.keys() & {"count", "weighted"}):
        return "", []
    level = {"margin_confidence": 0.9} if "margin_of_error" in roles else {}
    spec = Input.model_validate({key: value for key, value in block.items() if value} | level)
    is_sample = spec.records or "weighted" in roles
    shape = Shape((), tuple(_KEYS), COUNT, ("weighted",), is_sample=is_sample, errors_of="weighted", if_unknown="fill")
    if "mean" in roles:
        shape = Shape((), tuple(_KEYS), ("mean",), ("count", "weighted"), is_sample=True, if_unknown="drop_row")
    given = StudyInput("", "", spec, Traits("", shape))
    reading, problems = read_input(catalog, Path(), Study.model_construct(kind=""), given)
    if reading is None:
        errors = " ".join(f"It {_bare(problem)}" for problem in problems if problem.severity == "error")
        return f"A study would refuse the input below until you mend it. {errors}", problems
    figure = reading.values.get("count") or reading.values["weighted"]
    sizes = [(len(reading.labels[column]), role) for role, column in reading.keys.items()]
    facts = [f"{size:,} {_KEYS[role] if size > 1 else role}" for size, role in sizes]
    total = reading.fetch(f"select coalesce({sql.exact_sum(figure)}, 0) from {reading.rows}")[0][0]
    study = "A study of  kind: mean " if "mean" in roles else "A study"
    return f"{study} reads the input below as {', '.join([*facts, f'total {total:,.0f}'])}.", problems


def _bare(problem: Problem) -> str:
    """Return a problem's text without the input, file and line that stand before it."""
    return problem.text.split(") ", 1)[-1] if problem.input is not None else problem.text


def _as_yaml(block: Mapping[str, Any]) -> list[str]:
    """Return the lines of an input block, without its empty settings."""
    return [f"    {key}: {json.dumps(value, ensure_ascii=False)}" for key, value in block.items() if value]
