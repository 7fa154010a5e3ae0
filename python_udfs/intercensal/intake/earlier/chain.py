"""Which studies rest on which, and which of them can be read in this build.

A build reads the releases that stood when it began. A study therefore waits while one that it rests on has changed.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

import pyarrow as pa

from intercensal.common.problems import Problem, listed, suggestion
from intercensal.common.records import stream
from intercensal.intake.earlier.release import Release
from intercensal.intake.files.tables import Catalog
from intercensal.intake.reading import located
from intercensal.intake.staged import SCHEMA
from intercensal.settings import Disclosure, Study, StudyInput, restore
from intercensal.warehouse.definitions import macro


@dataclass
class Chain:
    """`studies` are those of this build, with None for invalid settings. `history` is the private tables' schema."""

    catalog: Catalog
    history: str
    studies: Mapping[str, Study | None]
    _unchanged: set[str] = field(default_factory=set)
    _releases: dict[str, Release] = field(default_factory=dict)

    def in_order(self) -> list[str]:
        """Each study after those that it rests on, unless they form a circle."""
        return sorted(self.studies, key=lambda name: len(self._paths(name)))

    def take_note(self, name: str, tables: list[pa.Table]) -> None:
        """Learn from a study's staged records whether its release will stand."""
        if name in self._standing and any(name in self._earlier(one) for one in self.studies):
            connection, records = self.catalog.connection, self.catalog.fresh_name()
            connection.register(records, stream(((name, one) for one in tables), SCHEMA).read_all())
            found = connection.execute(f"select fingerprint from ({macro('fingerprints', records)})").fetchall()
            connection.unregister(records)
            self._unchanged |= {name} if found == [(self._standing[name]["fingerprint"],)] else set()

    def obstacles(self, name: str, study: Study) -> list[Problem]:
        return [
            located(problem, given.name, given.spec)
            for given in study.inputs()
            if given.spec.study is not None and (problem := self._obstacle(name, given.spec.study))
        ]

    def awaited(self, study: Study) -> dict[str, str]:
        """The inputs whose studies are about to be fitted, or cannot be."""
        changed = self.studies.keys() - self._unchanged
        return {given: earlier for given, earlier in study.earlier_studies().items() if earlier in changed}

    def release(self, name: str) -> Release:
        if name not in self._releases:
            catalog, row = self.catalog, self._standing[name]
            settings = restore(row["settings"])
            self._releases[name] = Release(
                catalog.connection, self.history, catalog.fresh_name(), name, row["release"], settings
            )
        return self._releases[name]

    def doubts(self, study: Study) -> Iterator[Problem]:
        """The warnings of a study whose earlier ones can all be read."""
        inputs = [(given, self.release(given.spec.study)) for given in study.inputs() if given.spec.study is not None]
        for given, release in {release.study: (given, release) for given, release in inputs if _shows(given)}.values():
            if rules := _stricter_rules(release.settings.disclosure, study.disclosure):
                text = (
                    f"has the disclosure rule {listed(rules)}, and this study's is weaker. Its sums would publish what "
                    "that study keeps back. Give it the same rule."
                )
                yield located(Problem("warning", "weaker_disclosure", text), given.name, given.spec)
        drawn = {release.study: release for given, release in inputs if given.traits.inherits_errors}
        for first, second in combinations(drawn.values(), 2) if study.starts_from_draws else ():
            if _stream(first.settings) == _stream(second.settings) and not (first.why_no_draws or second.why_no_draws):
                text = (
                    f'the studies "{first.study}" and "{second.study}" drew their replicates from the same random '
                    "numbers, so their errors would seem to go together. Give one of them another  seed:"
                )
                yield Problem("warning", "same_seed", text)

    @cached_property
    def _standing(self) -> dict[str, dict[str, Any]]:
        if not any(map(self._earlier, self.studies)):
            return {}
        rows = self.catalog.connection.sql(f"""
            select standing.*, settings, study in (select study from {self.history}.retirements) as is_retired
            from {macro("standing_releases", self.history)} as standing
            inner join {self.history}.releases using (study, release)
        """).to_arrow_table()
        return {row["study"]: row for row in rows.to_pylist()}

    def _earlier(self, name: str) -> set[str]:
        study = self.studies.get(name)
        return set(study.earlier_studies().values()) if study else set()

    def _paths(self, name: str) -> dict[str, list[str]]:
        """The study and all that it rests on, each with the shortest way there."""
        paths, waiting = {name: [name]}, [name]
        for later in waiting:
            for earlier in sorted(self._earlier(later) - paths.keys()):
                paths[earlier] = [*paths[later], earlier]
                waiting.append(earlier)
        return paths

    def _obstacle(self, name: str, earlier: str) -> Problem | None:
        if way_back := self._paths(earlier).get(name):
            circle = ", which reads ".join(f'"{one}"' for one in way_back)
            return Problem("error", "circular_studies", f'makes a circle: "{name}" reads {circle}. Break one link.')
        if earlier in self.studies:
            return None
        if earlier not in self._standing:
            advice = suggestion(earlier, sorted({*self.studies, *self._standing} - {name}) or ["none"])
            return Problem("error", "unknown_study", f"is neither among these studies nor in the warehouse. {advice}")
        if self._standing[earlier]["is_retired"]:
            return Problem("error", "study_unavailable", "is retired. Build it again, or name another input.")
        return None


def _shows(given: StudyInput) -> bool:
    """Whether the input's figures may be seen again in what the later study publishes."""
    return given.traits.inherits_errors or given.traits.shape.is_sample


def _stricter_rules(earlier: Disclosure, later: Disclosure) -> list[str]:
    is_kept = {
        "round_to": (later.round_to or 0) >= (earlier.round_to or 0),
        "withhold_below": (later.withhold_below or 0) >= (earlier.withhold_below or 0),
        "withhold_cv_above": (later.withhold_cv_above or 3) <= (earlier.withhold_cv_above or 3),
    }
    return [f"{rule}: {getattr(earlier, rule):g}" for rule, kept in is_kept.items() if not kept]


def _stream(settings: Study) -> tuple[object, ...]:
    """Studies that agree in these use the same random numbers in the same way."""
    return settings.kind, settings.seed, set(settings.earlier_studies().values())
