"""Brings a warehouse up to date with some studies, for the command line and for `intercensal.build`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from intercensal.cli import last_build
from intercensal.cli.dbt_runs import run_until_settled, study_vars
from intercensal.cli.summary import as_text, latest_releases, pending, pending_as_text, summarise
from intercensal.common.problems import CommandError, listed
from intercensal.settings.study_file import StudyFiles
from intercensal.warehouse.definitions import descriptions, macro
from intercensal.warehouse.files import Warehouse


@dataclass(frozen=True)
class Outcome:
    """`left_out` are the warehouse's other studies, and `taken` the warnings of `taken_names`."""

    entries: list[dict[str, Any]]
    unpublished: dict[str, list[dict[str, Any]]]
    left_out: list[str]
    taken: list[str]

    @property
    def is_current(self) -> bool:
        """A study that waits only for an approval is as far on as a build can take it."""
        return all(
            entry["status"] != "refused" and all(problem["code"] != "waiting" for problem in entry["problems"])
            for entry in self.entries
        )

    def __str__(self) -> str:
        others = (
            f"Not in this build, but still in the warehouse and in what it publishes: {listed(self.left_out)}\n"
            "intercensal retire takes a study out.\n"
        )
        warnings = "".join(f"warning: {text}\n" for text in self.taken)
        return f"{as_text(self.entries)}\n{pending_as_text(self.unpublished)}{others * bool(self.left_out)}{warnings}"


def bring_up_to_date(
    warehouse: Warehouse,
    found: StudyFiles,
    scratch: Path,
    *,
    scheduler: str | None = None,
    tables: Mapping[str, str] | None = None,
    verbose: bool = False,
) -> Outcome:
    """`tables` gives the SQL name behind each ref. The cache key does not cover their rows."""
    taken, before = taken_names(warehouse, found.studies), latest_releases(warehouse)
    if not (is_unchanged := not tables and last_build.is_unchanged(warehouse, found)):
        last_build.forget(warehouse)
        variables = study_vars(found) | {
            "intercensal_scheduler": scheduler or "",
            "intercensal_tables": tables or {},
            "intercensal_taken": warehouse.users_tables(),
        }
        run_until_settled(["run"], variables, scratch, warehouse, verbose=verbose)
    active = {name for name, release in before.items() if not release["is_retired"]}
    entries = summarise(warehouse, found.studies, before)
    outcome = Outcome(entries, pending(warehouse), sorted(active - set(found.studies)), taken)
    if outcome.is_current and not (is_unchanged or tables):
        last_build.remember(warehouse, found)
    return outcome


def taken_names(warehouse: Warehouse, studies: Iterable[str]) -> list[str]:
    """A warning for each name of the package's that the user has taken. Refuses if no build can do without one."""
    taken = warehouse.users_tables()
    for name in sorted(macro("unmarked_tables")["1.0.0"].keys() & taken) if taken else ():
        raise CommandError(macro("name_is_needed", name, warehouse.schema))
    # Rendering the package's own names takes a tenth of a second, which a build with nothing to do would notice.
    wanted = {*descriptions(), *(f"study_{study}".lower() for study in studies)} if taken else set()
    macros = [row["name"] for row in warehouse.rows(macro("users_macros", "warehouse", warehouse.schema))]
    clashes = wanted.intersection(taken) | (macro("table_macros").keys() & macros if macros else set())
    return [macro("name_is_taken", name) for name in sorted(clashes)]
