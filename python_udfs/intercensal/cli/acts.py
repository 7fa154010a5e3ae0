"""approve, withdraw and retire. Each is one transaction of the SQL that the dbt operations run."""

import json
from argparse import Namespace
from pathlib import Path

from intercensal.cli.dbt_runs import run_dbt, study_vars
from intercensal.common import sql
from intercensal.common.problems import CommandError, UsageError, suggestion
from intercensal.settings.study_file import StudyFiles
from intercensal.warehouse import files as warehouses
from intercensal.warehouse.definitions import macro
from intercensal.warehouse.files import Warehouse


def act(options: Namespace, scratch: Path) -> int:
    with warehouses.with_releases(options.warehouse, options.schema, options.wait) as warehouse:
        known = [row["study"] for row in warehouse.rows(f"select distinct study from {warehouse.stored('releases')}")]
        columns, is_built_here = warehouse.connection.sql("from releases").columns, warehouse.schema == "main"
    if options.study not in known:
        raise UsageError(
            f'{options.warehouse} has no study "{options.study}". {suggestion(options.study, sorted(known))}'
        )
    if "status" not in columns and is_built_here:
        with warehouses.for_building(options.warehouse, scratch, options.wait):
            views = ["intercensal.releases.public.releases+", "change_history", "int_protection__releases+"]
            command = ["run", "--select", *views, "--exclude", "int_releases__verdict"]
            run_dbt(command, study_vars(StudyFiles()), scratch, options.warehouse, verbose=False)
    elif "retired_at" not in columns and options.command == "retire":
        # The views of 1.0.0 know no retirement.
        raise CommandError("Run dbt build once with this version of the package, and then retire the study.")
    with warehouses.with_releases(options.warehouse, options.schema, options.wait, read_only=False) as warehouse:
        warehouse.connection.execute("begin")
        lines = _recorded(warehouse, options)
        warehouse.connection.execute("commit")
        if warehouse.rows(macro("copies_of_views", "warehouse", warehouse.schema)):
            lines.append(f"warning: {macro('copies_are_stale')}")
    print("\n".join(lines))
    return 0


def _recorded(warehouse: Warehouse, options: Namespace) -> list[str]:
    """A refusal leaves the transaction open, and it is rolled back as the file closes."""
    connection, study = warehouse.connection, options.study
    history, public = sql.name(warehouse.history), sql.name(warehouse.schema)
    version = warehouse.rows(f"select max(version) as version from {history}.format")[0]["version"]
    if statements := macro("migration", history, warehouse.private_tables(), version).strip():
        connection.execute(statements)
    given = (getattr(options, name, None) for name in ("release", "note", "at"))
    asked = macro("asked_act", options.command, study, *given, history)
    if refusal := warehouse.rows(f"select refusal from {asked}")[0]["refusal"]:
        raise CommandError(f"{refusal} Nothing was changed.")
    connection.execute(macro("append_act", asked, study, history, public))
    if f"study_{study}".lower() not in warehouse.users_tables():
        shown = warehouse.rows(f"from ({macro('settings_of_views', history)}) where study = ?", study)
        described = (json.loads(shown[0]["settings"]), shown[0]["about"], shown[0]["unit"]) if shown else (None,)
        connection.execute(macro("remake_study_view", public, study, *described))
    return [row["line"] for row in warehouse.rows(macro("outcome_of_act", study, history))]
