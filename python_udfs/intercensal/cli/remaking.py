"""remake: fits an earlier release again from the inputs that the warehouse kept, and compares the figures."""

import json
from argparse import Namespace
from pathlib import Path

import duckdb

from intercensal import __version__
from intercensal.cli.dbt_runs import PREVIOUS_RUN, run_dbt, study_vars
from intercensal.common import sql
from intercensal.common.problems import CommandError, UsageError, suggestion
from intercensal.intake.staged import SCHEMA
from intercensal.settings.study_file import StudyFiles
from intercensal.warehouse import files as warehouses
from intercensal.warehouse.files import Warehouse

_FIGURES = ("estimate", "estimate_lower", "estimate_upper", "share", "share_lower", "share_upper")
_DESCRIBED = ("setting", "position", "level", "file", "label", "found", "traits")
_SAME = 1e-9


def remake(options: Namespace, scratch: Path) -> int:
    study, number, out = options.study, options.release, options.out
    if out is not None and out.exists():
        raise CommandError(f"{out} exists, and is untouched. Name a new file.")
    records, figures = scratch / "records.parquet", scratch / "figures.parquet"
    with warehouses.with_releases(options.warehouse, options.schema, options.wait) as warehouse:
        releases = warehouse.rows(f"from {warehouse.stored('releases')} order by study, release")
        if not (own := {row["release"]: row for row in releases if row["study"] == study}):
            known = dict.fromkeys(row["study"] for row in releases)
            raise UsageError(f'{options.warehouse} has no study "{study}". {suggestion(study, known)}')
        if number not in own:
            raise UsageError(f"Name a release of {study}, from 1 to {max(own)}.")
        version, chosen = own[number]["package_version"], f"study = {sql.text(study)} and release = {number}"
        if not warehouse.rows(f"from {warehouse.stored('inputs')} where {chosen}"):
            raise CommandError(f"Release {number} of {study} was cut by {version}, which kept no inputs.")
        _write_records(warehouse, chosen, records)
        cells = f"from {warehouse.stored('estimates')} where {chosen} and is_published"
        warehouse.connection.execute(f"copy ({cells}) to {sql.text(str(figures))}")
    # It stays a draft if it was one, so that the new file cannot be published by mistake.
    variables = study_vars(StudyFiles({study: json.loads(own[number]["settings"])}))
    variables[PREVIOUS_RUN] = f"read_parquet({sql.text(str(records))})"
    with warehouses.for_building(out, scratch, options.wait) as remade:
        run_dbt(["run"], variables, scratch, out, verbose=False)
        if errors := remade.rows("select message from input_problems where severity = 'error' order by all"):
            raise CommandError("\n".join(["This version refuses those inputs.", *(row["message"] for row in errors)]))
        gap = _largest_gap(remade, figures)
    outcome = "the same figures" if gap <= _SAME else f"figures that differ by up to {gap:.2g} of their size"
    print(f"Release {number} of {study} was cut by {version}. From its kept inputs, {__version__} gives {outcome}.")
    print(f"They are in {out}, as its release 1.\n" if out else "", end="")
    return 0 if gap <= _SAME else 1


def _write_records(warehouse: Warehouse, chosen: str, path: Path) -> None:
    """The release's inputs, as intake staged them."""
    empty = duckdb.from_arrow(SCHEMA.empty_table())
    types = dict(zip(empty.columns, empty.types, strict=True))
    described = ", ".join(f"(described::json -> '{name}')::{types[name]} as {name}" for name in ("found", "traits"))
    described += "".join(f", (described ->> '{name}')::{types[name]} as {name}" for name in _DESCRIBED[:-2])
    warehouse.connection.execute(f"""
        copy (
            with inputs as (
                select study, input, fingerprint, {described} from {warehouse.stored("inputs")} where {chosen}
            )
            select 'input' as record, * exclude (fingerprint) from inputs
            union all by name
            select inputs.study, input, setting, cells.* exclude (study, release, fingerprint, shape), outline
            from inputs inner join {warehouse.stored("input_cells")} as cells using (fingerprint)
            left join (select shape, outline from {warehouse.stored("shapes")}) using (shape)
        ) to {sql.text(str(path))}
    """)


def _largest_gap(remade: Warehouse, figures: Path) -> float:
    """Relative to each figure, or to 1 if that is more. A figure that only one side has differs wholly."""
    gaps = (f"if(count({name}) = 1, 1, (max({name}) - min({name})) / greatest(max({name}), 1))" for name in _FIGURES)
    return remade.rows(f"""
        select coalesce(max(gap), 0) as gap from (
            select greatest({", ".join(gaps)}) as gap
            from (from {remade.stored("estimates")} where is_published union all by name from {sql.text(str(figures))})
            group by area, stratum, category, period
        )
    """)[0]["gap"]
