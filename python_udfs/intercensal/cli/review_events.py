"""The commands approve, withdraw and retire. Each records one review event, by the macro that dbt's operations run."""

import json
from argparse import Namespace
from pathlib import Path

from intercensal.common.problems import CommandError, UsageError, suggestion
from intercensal.warehouse import files as warehouses
from intercensal.warehouse.definitions import macro
from intercensal.warehouse.files import Warehouse


def record(options: Namespace, scratch: Path) -> int:
    """Record the event that the command names, and print its outcome."""
    with warehouses.with_releases(options.warehouse, options.schema, options.wait, read_only=False) as warehouse:
        lines = record_review_event(
            warehouse,
            options.command,
            options.study,
            release=getattr(options, "release", None),
            note=options.note,
            at=getattr(options, "at", None),
        )
    print("\n".join(lines))
    return 0


def record_review_event(
    warehouse: Warehouse,
    event: str,
    study: str,
    *,
    release: int | None = None,
    note: str | None = None,
    at: str | None = None,
) -> list[str]:
    """Approve, withdraw or retire in one transaction, and return the lines that tell the user the outcome.

    `at` is the end of an embargo, as the user wrote it. Raises CommandError, and changes nothing, if it is refused.
    """
    studies = [row["study"] for row in warehouse.rows(f"select distinct study from {warehouse.stored('releases')}")]
    if study not in studies:
        raise UsageError(f'{warehouse.path} has no study "{study}". {suggestion(study, sorted(studies))}')
    with warehouse.transaction():
        warehouse.migrate()
        schemas = ("warehouse", warehouse.history, warehouse.schema)
        outcome = macro("record_review_event", warehouse.rows, json.loads, *schemas, event, study, release, note, at)
        if outcome["refusal"]:
            raise CommandError(outcome["refusal"])
    return outcome["lines"]
