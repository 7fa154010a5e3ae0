"""The command `remake`: fits an earlier release again from the inputs that were kept, and compares the figures."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from intercensal import __version__
from intercensal.cli.dbt_runs import PREVIOUS_RUN, run_dbt, study_vars
from intercensal.common import sql
from intercensal.common.problems import CommandError, UsageError, suggestion
from intercensal.intake.kept import restored_records
from intercensal.settings.study_file import StudyFiles
from intercensal.warehouse import files as warehouses
from intercensal.warehouse.files import Warehouse

_FIGURES = ("estimate", "estimate_lower", "estimate_upper", "share", "share_lower", "share_upper")
# Figures count as the same up to this relative gap.
_TOLERANCE = 1e-9


def remake(options: Namespace, scratch: Path) -> int:
    """Refit a release in a new warehouse. Returns the exit status: 0 if the figures are the same, and 1 if not."""
    study, number, out = options.study, options.release, options.out
    if out is not None and out.exists():
        raise CommandError(f"{out} exists, and is untouched. Name a new file.")
    records, figures = scratch / "records.parquet", scratch / "figures.parquet"
    with warehouses.with_releases(options.warehouse, options.schema, options.wait) as warehouse:
        release = _find_release(warehouse, options)
        version, of_release = release["package_version"], f"study = {sql.text(study)} and release = {number}"
        inputs = f"(from {warehouse.stored('inputs')} where {of_release})"
        if not warehouse.rows(f"from {inputs}"):
            raise CommandError(f"Release {number} of {study} was cut by {version}, which kept no inputs.")
        cells, shapes = warehouse.stored("input_cells"), warehouse.stored("shapes")
        restored_records(warehouse.connection, inputs, cells, shapes).to_parquet(str(records))
        published = f"from {warehouse.stored('estimates')} where {of_release} and is_published"
        warehouse.connection.execute(f"copy ({published}) to {sql.text(str(figures))}")
    # The settings keep any `review`, so that a draft stays one and the new file cannot be published by mistake.
    variables = study_vars(StudyFiles({study: json.loads(release["settings"])}))
    # Intake takes the records as those of a previous run, and so opens no file.
    variables[PREVIOUS_RUN] = f"read_parquet({sql.text(str(records))})"
    with warehouses.for_building(out, scratch, options.wait) as remade:
        run_dbt(["run"], variables, scratch, out, verbose=False)
        if errors := remade.rows("select message from input_problems where severity = 'error' order by all"):
            raise CommandError("\n".join(["This version refuses those inputs.", *(row["message"] for row in errors)]))
        gap = _largest_gap(remade, figures)
    outcome = "the same figures" if gap <= _TOLERANCE else f"figures that differ by up to {gap:.2g} of their size"
    print(f"Release {number} of {study} was cut by {version}. From its kept inputs, {__version__} gives {outcome}.")
    if out:
        print(f"They are in {out}, as its release 1.")
    return 0 if gap <= _TOLERANCE else 1


def _find_release(warehouse: Warehouse, options: Namespace) -> dict[str, Any]:
    """Return the history's row of the release that the options name. Raises UsageError if there is none."""
    study = options.study
    releases = warehouse.rows(f"from {warehouse.stored('releases')} order by study, release")
    by_number = {row["release"]: row for row in releases if row["study"] == study}
    if not by_number:
        known = dict.fromkeys(row["study"] for row in releases)
        raise UsageError(f'{options.warehouse} has no study "{study}". {suggestion(study, known)}')
    if options.release not in by_number:
        raise UsageError(f"Name a release of {study}, from 1 to {max(by_number)}.")
    return by_number[options.release]


def _largest_gap(remade: Warehouse, figures: Path) -> float:
    """The largest difference between a remade figure and the released one in the Parquet file `figures`.

    A difference is relative to the figure, or to 1 if that is more. It is 1 for a figure that only one side has.
    """
    # A cell has a row from each side, so the range of a figure is its difference.
    gaps = (f"if(count({name}) = 1, 1, (max({name}) - min({name})) / greatest(max({name}), 1))" for name in _FIGURES)
    return remade.rows(f"""
        select coalesce(max(gap), 0) as gap from (
            select greatest({", ".join(gaps)}) as gap
            from (from {remade.stored("estimates")} where is_published union all by name from {sql.text(str(figures))})
            group by area, stratum, category, period
        )
    """)[0]["gap"]
