"""Which studies rest on which, and which of them can be read in this build.

A build reads the releases that stood when it began. A study therefore waits while one that it rests on has changed.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Any

import pyarrow as pa

from intercensal.common.problems import Problem, suggestion
from intercensal.common.records import stream
from intercensal.intake.earlier.release import Release
from intercensal.intake.files.tables import Catalog
from intercensal.intake.reading import located
from intercensal.intake.staged import SCHEMA
from intercensal.settings import Study, restore
from intercensal.warehouse.definitions import macro


@dataclass
class Chain:
    """The studies of one build, and the releases that they read from each other.

    `studies` has None for a study with invalid settings. `history` is the schema of the private tables.
    """

    catalog: Catalog
    history: str
    studies: Mapping[str, Study | None]
    _unchanged: set[str] = field(default_factory=set)
    _releases: dict[tuple[str, int], Release] = field(default_factory=dict)

    def in_order(self) -> list[str]:
        """Return the studies' names, each after those that it reads, unless they form a circle."""
        # A study rests on more studies than any that it reads, so their number gives the order.
        return sorted(self.studies, key=lambda name: len(self._paths(name)))

    def take_note(self, name: str, tables: list[pa.Table]) -> None:
        """Record, from a study's staged tables, whether it is unchanged, so that later studies need not wait."""
        if name in self._states and any(name in self._earlier(later) for later in self.studies):
            connection, records = self.catalog.connection, self.catalog.fresh_name()
            connection.register(records, stream(((name, table) for table in tables), SCHEMA).read_all())
            changes = macro("study_changes", records, self.history)
            found = connection.execute(f"from ({changes}) where fingerprint is not null and not is_changed").fetchall()
            connection.unregister(records)
            if found:
                self._unchanged.add(name)

    def earlier_settings(self, name: str) -> dict[str, str]:
        """Return the settings of the study's releases as JSON, by their fingerprint."""
        return {row["settings_fingerprint"]: row["settings"] for row in self._states.get(name, [])}

    def obstacles(self, name: str, study: Study) -> list[Problem]:
        """Return an error for each input that names a study which cannot be read."""
        return [
            located(problem, given.name, given.spec)
            for given in study.inputs()
            if given.spec.study is not None and (problem := self._obstacle(name, given.spec.study))
        ]

    def awaited(self, study: Study) -> dict[str, str]:
        """Return the inputs that cannot be read yet, each with what it waits for: a fit, or a first approval."""
        return {
            given: "fit" if self._is_changing(earlier) else "approval"
            for given, earlier in study.earlier_studies().items()
            if self._is_changing(earlier) or self._to_read(earlier, study.review) is None
        }

    def release(self, name: str, later: Study) -> Release:
        """Return the release of the study `name` that the `later` study reads."""
        row = self._to_read(name, later.review)
        assert row is not None
        number = row["release"]
        if (name, number) not in self._releases:
            connection, table = self.catalog.connection, self.catalog.fresh_name()
            settings = restore(row["settings"])
            self._releases[name, number] = Release(connection, self.history, table, name, number, settings)
        return self._releases[name, number]

    @cached_property
    def _states(self) -> dict[str, list[dict[str, Any]]]:
        """Each study's releases, as rows with their review status."""
        rows = self.catalog.connection.sql(f"from {macro('states_in', self.history)} order by study").to_arrow_table()
        return {study: list(releases) for study, releases in groupby(rows.to_pylist(), key=lambda row: row["study"])}

    def _to_read(self, name: str, is_reviewed: bool) -> dict[str, Any] | None:
        """Return the release to read, if there is one.

        `is_reviewed` says that the study which reads it has `review`. Without that its figures are public at once, so
        it may read only a public release.
        """
        # The standing release is the latest that is approved or awaits approval.
        flag = "is_standing" if is_reviewed else "is_latest_public"
        return next((row for row in self._states[name] if row[flag]), None)

    def _is_changing(self, name: str) -> bool:
        """Whether the study is in this build, and is not known to be the same as at its last release."""
        return name in self.studies and name not in self._unchanged

    def _earlier(self, name: str) -> set[str]:
        """Return the studies that this one reads directly."""
        study = self.studies.get(name)
        return set(study.earlier_studies().values()) if study else set()

    def _paths(self, name: str) -> dict[str, list[str]]:
        """Return the study and all that it reads, directly or not, each with the shortest chain that leads there."""
        chains, waiting = {name: [name]}, [name]
        for later in waiting:
            for earlier in sorted(self._earlier(later) - chains.keys()):
                chains[earlier] = [*chains[later], earlier]
                waiting.append(earlier)
        return chains

    def _obstacle(self, name: str, earlier: str) -> Problem | None:
        """Return the reason why the study `name` cannot read the study `earlier`, if there is one."""
        # If `earlier` itself rests on `name`, the two are in a circle.
        if way_back := self._paths(earlier).get(name):
            circle = ", which reads ".join(f'"{study}"' for study in way_back)
            return Problem("error", "circular_studies", f'makes a circle: "{name}" reads {circle}. Break one link.')
        if self._is_changing(earlier):
            return None
        if earlier not in self._states:
            advice = suggestion(earlier, sorted({*self.studies, *self._states} - {name}) or ["none"])
            return Problem("error", "unknown_study", f"is neither among these studies nor in the warehouse. {advice}")
        if earlier not in self.studies and self._states[earlier][0]["is_retired"]:
            return Problem("error", "study_unavailable", "is retired. Build it again, or name another input.")
        if self._to_read(earlier, is_reviewed=True) is None:
            return Problem(
                "error", "study_unavailable", "has no release that is not withdrawn. Correct that study first."
            )
        return None
