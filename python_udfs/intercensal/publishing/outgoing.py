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
    """`views` holds the select of each view, in an order in which they can be created. `releases` are the current ones.

    `selection` has the studies and the tables that were asked for, if not all.
    """

    tables: tuple[str, ...]
    views: dict[str, str]
    releases: list[dict[str, Any]]
    rules: dict[str, Disclosure]
    selection: tuple[tuple[str, ...], tuple[str, ...]]

    @property
    def studies(self) -> list[str]:
        """All that the warehouse has, whether or not they leave."""
        return [row["study"] for row in self.rows("select distinct study from states order by study")]

    @property
    def withdrawn(self) -> list[dict[str, Any]]:
        return self.rows("from releases where status = 'withdrawn' order by study, release")

    @property
    def restrictions(self) -> str:
        """A digest of all that keeps figures back, or "" if nothing does. An edition with another may show more."""
        rules = {study: rule.model_dump() for study, rule in self.rules.items() if rule != Disclosure()}
        gone = self.rows(
            "select study, release from states "
            "where retired_at is not null or status = 'withdrawn' and public_from is not null order by all"
        )
        if not (rules or gone or any(self.selection)):
            return ""
        return hashlib.sha256(json.dumps([rules, gone, self.selection]).encode()).hexdigest()[:8]

    @property
    def names(self) -> list[str]:
        return [*self.tables, *self.views]

    def only(self, names: Sequence[str], *, with_sources: bool) -> "Outgoing":
        """Those that are named, `draws` among them. A view brings all that it reads, or else becomes a table."""
        known, wanted = [*self.names, "draws"], set(names)
        for name in (name for name in names if name not in known):
            raise UsageError(f'--tables names "{name}", which is not published. {suggestion(name, known)}')
        for name, query in reversed(self.views.items()):
            wanted.update(re.findall(r"\w+", query) if with_sources and name in wanted else ())
        tables = tuple(name for name in (*self.tables, "draws") if name in wanted)
        views = {name: one for name, one in self.views.items() if name in wanted}
        if not with_sources:
            tables, views = (*tables, *views), {}
        return replace(self, tables=tables, views=views, selection=(self.selection[0], tuple(sorted(names))))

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
def outgoing(warehouse: Warehouse, studies: Sequence[str] = (), *, with_drafts: bool = False) -> Iterator[Outgoing]:
    """A connection of its own, on which the bare names mean the protected tables, with the public releases alone.

    `with_drafts` shows each study as it will be once its standing release is public.
    """
    with warehouse.connection.cursor() as connection:
        connection.execute("attach ':memory:' as outgoing; use outgoing")
        try:
            own = Warehouse(connection, warehouse.path, warehouse.history)
            _choose_releases(own, studies, with_drafts)
            releases = own.rows(
                f"from ({_described(own)}) semi join shown using (study) where is_current order by study"
            )
            # The latest rules hold for every release of the study.
            rules = {
                row["study"]: Disclosure(**{name: row[name] for name in Disclosure.model_fields})
                for row in own.rows(
                    f"from {macro('rules_of', 'states', '(from shown where is_current)')} order by study"
                )
            }
            views = {name: view_sql(name) for name in listed.VIEWS} | _study_views(releases)
            for name, query in (_tables(own, warehouse.schema, rules, with_drafts) | views | _derived(own)).items():
                connection.execute(f"create view {sql.name(name)} as {query}")
            selection = (tuple(sorted(studies)), ())
            yield Outgoing(
                connection, warehouse.path, warehouse.history, tuple(listed.TABLES), views, releases, rules, selection
            )
        finally:
            # After a failed write, an error here would hide the cause.
            with suppress(duckdb.Error):
                connection.execute("use warehouse; detach outgoing")


def _choose_releases(warehouse: Warehouse, studies: Sequence[str], with_drafts: bool) -> None:
    """Makes the tables `states`, `chosen` and `shown`. They are of one moment, though an embargo may end meanwhile."""
    connection = warehouse.connection
    connection.execute(f"create temp table states as from {warehouse.states}")
    known = [
        row["study"] for row in warehouse.rows("select distinct study from states where not is_retired order by 1")
    ]
    for study in (study for study in studies if study not in known):
        raise UsageError(f'The warehouse publishes no study "{study}". {suggestion(study, known)}')
    if with_drafts:
        connection.execute("update states set is_public = is_public or is_standing, is_current = is_standing")
    connection.execute(f"""
        create temp table chosen as from states where not is_retired and study in ({sql.texts(studies or known)});
        create temp table shown as from chosen where is_public;
        create temp macro is_left_out(name) as
            name in (select study from states where is_retired)
            or {bool(studies)} and name not in (select study from chosen)
    """)


def _described(warehouse: Warehouse) -> str:
    return macro("described_releases", "states", warehouse.stored("sources"))


def _tables(warehouse: Warehouse, schema: str, rules: dict[str, Disclosure], with_drafts: bool) -> dict[str, str]:
    """From the private tables: a project may have made the public ones copies, of different ages."""
    requested = _last_settings(warehouse)
    guarded = [study for study, rule in rules.items() if rule != Disclosure()]
    guarded += [study for study, settings in requested if any(settings["disclosure"].values())]
    sources = {
        name: f"from {warehouse.stored(one)} semi join (from shown where is_current or {name not in listed.DRAWS}) "
        "using (study, release)"
        for name, (one, _) in _LISTED.items()
        if one
    }
    # Readers are told that a release was withdrawn, if they ever had it.
    sources["releases"] = (
        f"from ({_described(warehouse)}) semi join "
        "(from chosen where is_public or status = 'withdrawn' and public_from is not null) using (study, release)"
    )
    # The last build's messages may state figures that are not public, and the current release's then stand in.
    unseen = f"""
        not {with_drafts} and (
            study in ({sql.texts(study for study, settings in requested if settings.get("review"))}) or study in (
                select study from states group by study
                having not arg_max(is_public, release) or (arg_max(settings, release) ->> 'review') = 'true'
            )
        )
    """
    sources["input_problems"] = f"""
        from warehouse.{sql.name(schema)}.input_problems
        where not is_left_out(study) and (code = 'source_withdrawn' or not ({unseen}))
        union all by name
        from {warehouse.stored("warnings")} semi join (from shown where is_current) using (study, release)
        where {unseen}
    """
    queries = {name: _listed_columns(name, source) for name, source in sources.items()}
    queries |= {name: without_figures(queries[name], guarded) for name in ("input_problems", "stored_warnings")}
    queries |= _without_draws(queries, guarded)
    return queries | protect(warehouse.connection, queries | {"inputs": f"from {warehouse.stored('inputs')}"}, rules)


def _derived(warehouse: Warehouse) -> dict[str, str]:
    return {
        "draws": macro("unpacked_draws", STORED),
        "area_lookup": _listed_columns("area_lookup", macro("area_lookup", "stored_areas")),
        "stored_shapes": f"select shape, outline from {warehouse.stored('shapes')}",
        f"{STORED}acts": f"select {listed.ACTS} from {warehouse.stored('acts')} "
        "where act in ('retire', 'restore') and study in (select study from shown)",
    }


def withdrawal_in_words(release: dict[str, Any]) -> str:
    when = f"{release['withdrawn_at']:%Y-%m-%d}"
    return f"Release {release['release']} of {release['study']} was withdrawn on {when}: {release['note']}"


def in_words(rule: Disclosure) -> str:
    parts = [
        f"Counts are rounded to {'whole people' if rule.round_to == 1 else f'multiples of {rule.round_to}'}."
        if rule.round_to
        else "",
        f"Figures under {rule.withhold_below:g} are withheld." if rule.withhold_below else "",
        f"Figures with a CV above {rule.withhold_cv_above:.1%} are withheld." if rule.withhold_cv_above else "",
        "Further figures are withheld, so that none can be found by subtraction." if rule.protect else "",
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


def _last_settings(warehouse: Warehouse) -> list[tuple[str, dict[str, Any]]]:
    """Each study's in the last build. If that refused it, its messages still need guarding."""
    homes = warehouse.rows(
        "select schema_name from duckdb_tables() where database_name = 'warehouse' and table_name = 'stg_studies' "
        "intersect select schema_name from duckdb_columns() where column_name = 'settings_fingerprint'"
    )
    return [
        (row["study"], json.loads(row["settings"]))
        for home in homes
        for row in warehouse.rows(f"select study, settings from warehouse.{sql.name(home['schema_name'])}.stg_studies")
        if row["settings"]
    ]


def _study_views(releases: list[dict[str, Any]]) -> dict[str, str]:
    """Of two names that differ only in case, the one that was released last keeps the view."""
    kept = {one["study"].lower(): one for one in sorted(releases, key=lambda one: one["released_at"])}
    return {
        f"study_{one['study']}": macro("study_view", one["study"], json.loads(one["settings"]))
        for one in sorted(kept.values(), key=lambda one: one["study"])
    }
