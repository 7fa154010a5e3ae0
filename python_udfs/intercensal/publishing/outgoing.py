"""The public tables as they may leave the warehouse: with each study's disclosure rules applied."""

import hashlib
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import duckdb

from intercensal.common import sql
from intercensal.common.problems import UsageError, suggestion
from intercensal.publishing import listed
from intercensal.publishing.disclosure import protect, without_figures
from intercensal.settings import Disclosure
from intercensal.warehouse.definitions import Description, descriptions, macro, view_sql
from intercensal.warehouse.files import Warehouse

_LISTED = listed.TABLES | listed.FOR_MAPS | listed.DRAWS
# What stands before the names of the tables of draws.
STORED = "intercensal_"
# Lists what intercensal wrote to a database, so that nothing else in it is ever touched.
REGISTER = "intercensal_publication"


@dataclass(frozen=True)
class Outgoing(Warehouse):
    """`views` holds the select of each view, in an order in which they can be created."""

    tables: tuple[str, ...]
    views: dict[str, str]
    releases: list[dict[str, Any]]
    rules: dict[str, Disclosure]

    @property
    def retired(self) -> list[str]:
        return [row["study"] for row in self.rows(f"select study from {self.stored('retirements')}")]

    @property
    def restrictions(self) -> str:
        """A digest of the rules and retirements, or "" if there are none. An edition with another one may show more."""
        rules = {study: rule.model_dump() for study, rule in self.rules.items() if rule != Disclosure()}
        if not rules and not self.retired:
            return ""
        return hashlib.sha256(json.dumps([rules, sorted(self.retired)]).encode()).hexdigest()[:8]

    @property
    def names(self) -> list[str]:
        return [*self.tables, *self.views]

    def only(self, names: Sequence[str], *, with_sources: bool) -> "Outgoing":
        """Those that are named, `draws` among them, and if need be all that their views read."""
        known, wanted = [*self.names, "draws"], set(names)
        for name in (name for name in names if name not in known):
            raise UsageError(f'--tables names "{name}", which is not published. {suggestion(name, known)}')
        for name, query in reversed(self.views.items()):
            wanted.update(re.findall(r"\w+", query) if with_sources and name in wanted else ())
        tables = tuple(name for name in (*self.tables, "draws") if name in wanted)
        return replace(self, tables=tables, views={name: one for name, one in self.views.items() if name in wanted})

    def relation(self, name: str) -> duckdb.DuckDBPyRelation:
        return self.connection.sql(f"select * from {sql.name(name)}")

    def describe(self, name: str) -> Description:
        known = descriptions()
        if name in known:
            return Description(known[name].text, {one: known[name].columns[one] for one in self.relation(name).columns})
        cells = known["estimates"].columns
        columns = {column: cells.get(column, "One of the study's own keys.") for column in self.relation(name).columns}
        return Description(
            f"The estimates of the study {name.removeprefix('study_')}, under its own column names.", columns
        )

    def comments(self, name: str) -> list[str]:
        """The statements that describe a table or view, in DuckDB and PostgreSQL alike."""
        described, kind = self.describe(name), "table" if name in self.tables else "view"
        return [
            f"comment on {kind} {sql.name(name)} is {sql.text(described.text)}",
            *(
                f"comment on column {sql.name(name)}.{sql.name(column)} is {sql.text(text)}"
                for column, text in described.columns.items()
            ),
        ]


@contextmanager
def outgoing(warehouse: Warehouse) -> Iterator[Outgoing]:
    """A connection of its own, on which the bare names mean the protected tables, without retired studies."""
    active = f"anti join {warehouse.stored('retirements')} using (study)"
    releases = warehouse.rows(
        f"from {warehouse.stored('releases')} {active} "
        "qualify release = max(release) over (partition by study) order by study"
    )
    settings = {release["study"]: json.loads(release["settings"]) for release in releases}
    # The latest rules hold for every release of the study.
    rules = {study: Disclosure(**own["disclosure"]) for study, own in settings.items()}
    guarded = [study for study, rule in rules.items() if rule != Disclosure()] + _asking_for_rules(warehouse)
    views = {name: view_sql(name) for name in listed.VIEWS} | _study_views(releases, settings)
    # From the private tables: a project may have made the public ones copies, of different ages.
    sources = {name: warehouse.stored(one) for name, (one, _) in _LISTED.items() if one} | {
        "releases": f"(select *, null::timestamp as retired_at from {warehouse.stored('releases')} "
        f"left join {macro('made_from', warehouse.stored('sources'))} using (study, release))",
        "input_problems": f"warehouse.{sql.name(warehouse.schema)}.input_problems",
    }
    queries = {name: _listed_columns(name, f"from {source} {active}") for name, source in sources.items()}
    queries |= {name: without_figures(queries[name], guarded) for name in ("input_problems", "stored_warnings")}
    queries |= _without_draws(queries, guarded)
    derived = views | {
        "draws": macro("unpacked_draws", STORED),
        "area_lookup": _listed_columns("area_lookup", macro("area_lookup", "stored_areas")),
        "stored_shapes": f"select shape, outline from {warehouse.stored('shapes')}",
    }
    with warehouse.connection.cursor() as connection:
        connection.execute("attach ':memory:' as outgoing; use outgoing")
        try:
            for name, query in (queries | protect(connection, queries, rules) | derived).items():
                connection.execute(f"create view {sql.name(name)} as {query}")
            yield Outgoing(connection, warehouse.path, warehouse.history, tuple(listed.TABLES), views, releases, rules)
        finally:
            # After a failed write, an error here would hide the cause.
            with suppress(duckdb.Error):
                connection.execute("use warehouse; detach outgoing")


def in_words(rule: Disclosure) -> str:
    parts = [
        f"Counts are rounded to {'whole people' if rule.round_to == 1 else f'multiples of {rule.round_to}'}."
        if rule.round_to
        else "",
        f"Figures under {rule.withhold_below:g} are withheld." if rule.withhold_below else "",
        f"Figures with a CV above {rule.withhold_cv_above:.1%} are withheld." if rule.withhold_cv_above else "",
    ]
    return " ".join(filter(None, parts))


def _without_draws(queries: dict[str, str], guarded: list[str]) -> dict[str, str]:
    is_guarded = f"list_contains([{', '.join(map(sql.text, guarded))}]::varchar[], study)"
    packed, sets = listed.DRAWS
    reason = f"if({is_guarded}, 'they would undo its disclosure rules, and stay in the warehouse', message)"
    return {
        packed: f"from ({queries[packed]}) where not {is_guarded}",
        sets: f"select * replace ({reason} as message) from ({queries[sets]})",
    }


def _listed_columns(name: str, query: str) -> str:
    return f"select {', '.join(_LISTED[name][1].split())} from ({query})"


def _asking_for_rules(warehouse: Warehouse) -> list[str]:
    """Studies to which the last build gave a rule. If it refused them, their messages still need guarding."""
    homes = warehouse.rows(
        "select schema_name from duckdb_tables() where database_name = 'warehouse' and table_name = 'stg_studies' "
        "intersect select schema_name from duckdb_columns() where column_name = 'settings_fingerprint'"
    )
    return [
        row["study"]
        for home in homes
        for row in warehouse.rows(f"select study, settings from warehouse.{sql.name(home['schema_name'])}.stg_studies")
        if row["settings"] and any(json.loads(row["settings"])["disclosure"].values())
    ]


def _study_views(releases: list[dict[str, Any]], settings: dict[str, Any]) -> dict[str, str]:
    """Of two names that differ only in case, the one that was released last keeps the view."""
    kept = {one["study"].lower(): one["study"] for one in sorted(releases, key=lambda one: one["released_at"])}
    return {f"study_{study}": macro("study_view", study, settings[study]) for study in sorted(kept.values())}
