"""Brings a warehouse up to date with some studies, for the command line and for `intercensal.build`.

A study's standing release is its latest that is approved or awaits approval.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from intercensal.cli import last_build
from intercensal.cli.dbt_runs import run_until_settled, study_vars
from intercensal.cli.summary import as_text, latest_releases, pending, pending_as_lines, summarise
from intercensal.common.problems import CommandError, listed
from intercensal.settings.study_file import StudyFiles
from intercensal.warehouse.definitions import descriptions, macro
from intercensal.warehouse.files import Warehouse


@dataclass(frozen=True)
class Outcome:
    """What a build did. As a string it is the summary for a person."""

    # Each study's entry in the JSON summary.
    entries: list[dict[str, Any]]
    # The state of the standing release of each study in the warehouse, or of its last if none stands.
    releases: dict[str, dict[str, Any]]
    # The drafts under the key awaiting_approval, and the embargoed releases under embargoed.
    unpublished: dict[str, list[dict[str, Any]]]
    # The studies that are in the warehouse, and are neither retired nor in this build.
    left_out: list[str]
    # A warning for each object that was not made because the user has taken its name.
    name_warnings: list[str]

    @property
    def is_current(self) -> bool:
        """Whether no study was refused or needs another run. One that waits only for an approval counts as current."""
        for entry in self.entries:
            if entry["status"] == "refused" or any(problem["code"] == "waiting" for problem in entry["problems"]):
                return False
        return True

    def __str__(self) -> str:
        lines = [as_text(self.entries, self.releases), *pending_as_lines(self.unpublished)]
        if self.left_out:
            lines += [
                f"Not in this build, but still in the warehouse and in what it publishes: {listed(self.left_out)}",
                "intercensal retire takes a study out.",
            ]
        lines += [f"warning: {warning}" for warning in self.name_warnings]
        return "".join(f"{line}\n" for line in lines)


def bring_up_to_date(
    warehouse: Warehouse,
    study_files: StudyFiles,
    scratch: Path,
    *,
    scheduler: str | None = None,
    tables: Mapping[str, str] | None = None,
    verbose: bool = False,
) -> Outcome:
    """Run dbt on the studies, unless the last build's cache key shows that nothing has changed.

    `scheduler` is the address of a Dask cluster. `tables` gives the SQL name behind each ref in the settings. The cache
    key does not cover the rows of those tables, so a build that has any always runs dbt.
    """
    is_unchanged = not tables and last_build.is_unchanged(warehouse, study_files)
    if not is_unchanged:
        prepare_warehouse(warehouse)
    name_warnings = taken_name_warnings(warehouse, study_files.studies)
    before = latest_releases(warehouse)
    if not is_unchanged:
        last_build.forget(warehouse)
        variables = study_vars(study_files) | {
            "intercensal_scheduler": scheduler or "",
            "intercensal_tables": tables or {},
            "intercensal_taken": warehouse.users_tables(),
        }
        run_until_settled(["run"], variables, scratch, warehouse, verbose=verbose)
    after = latest_releases(warehouse)
    entries = summarise(warehouse, study_files.studies, before, after)
    active = {study for study, release in before.items() if not release["is_retired"]}
    outcome = Outcome(entries, after, pending(warehouse), sorted(active - set(study_files.studies)), name_warnings)
    if outcome.is_current and not is_unchanged and not tables:
        last_build.remember(warehouse, study_files)
    return outcome


def prepare_warehouse(warehouse: Warehouse) -> None:
    """Create or migrate the history, before a build.

    Raises CommandError, and changes nothing, if the user has taken the name of a table that every build needs.
    """
    with warehouse.transaction():
        warehouse.migrate()
        if needed := set(warehouse.users_tables()).intersection(macro("essential_tables")):
            raise CommandError(macro("name_is_needed", min(needed), warehouse.schema))


def taken_name_warnings(warehouse: Warehouse, studies: Iterable[str]) -> list[str]:
    """Return a warning for each name that the build wants and the user has taken. The history must be up to date."""
    users_tables = set(warehouse.users_tables())
    users_macros = {row["name"] for row in warehouse.rows(macro("users_macros", "warehouse", warehouse.schema))}
    # Finding the package's names takes a tenth of a second, so that is done only if the user has objects here.
    taken = set()
    if users_tables:
        taken |= users_tables & {*descriptions(), *(f"study_{study}".lower() for study in studies)}
    if users_macros:
        taken |= users_macros.intersection(macro("table_macros"))
    return [macro("name_is_taken", name) for name in sorted(taken)]
