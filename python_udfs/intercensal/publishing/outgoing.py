"""An edition that has passed the gate, as the targets and the report read it."""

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
from intercensal.gate import listed
from intercensal.gate.edition import Edition, Stage, pass_gate
from intercensal.gate.tables import described_releases, listed_tables
from intercensal.settings import Disclosure
from intercensal.warehouse.definitions import Description, descriptions, macro, view_sql
from intercensal.warehouse.files import Warehouse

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
        """A digest of all that keeps figures back. An edition with another may show more."""
        rules = {study: rule.model_dump() for study, rule in self.rules.items() if rule != Disclosure()}
        gone = self.rows(
            "select study, release from states "
            "where retired_at is not null or status = 'withdrawn' and public_from is not null order by all"
        )
        withheld = self.rows("select count(*) as figures from (select distinct * from withheld)")
        return hashlib.sha256(json.dumps([rules, gone, withheld, self.selection]).encode()).hexdigest()[:8]

    @property
    def caveats(self) -> list[str]:
        return [f"{release['study']}: {release['caveat']}" for release in self.releases if release["caveat"]]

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
        """With the caveats, where the table `releases` is not there to give them."""
        described = self._description(name)
        caveats = [] if "releases" in self.names else self.caveats
        return replace(described, text=" ".join([described.text, *caveats]))

    def _description(self, name: str) -> Description:
        known = descriptions()
        if name in known:
            return Description(known[name].text, {one: known[name].columns[one] for one in self.relation(name).columns})
        cells = known["estimates"].columns
        columns = {column: cells.get(column, "One of the study's own keys.") for column in self.relation(name).columns}
        study = name.removeprefix("study_")
        (words,) = self.rows(
            f"select {macro('about_study')} as about, unit from releases where study = ? and is_current", study
        )
        return Description(
            words["about"] or f"The estimates of the study {study}, under its own column names.",
            columns | macro("figure_comments", words["about"], words["unit"]),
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
            problems = f"from warehouse.{sql.name(warehouse.schema)}.input_problems"
            stage: Stage = "draft" if with_drafts else "public"
            pass_gate(connection, Edition(own.stored, studies, stage, _last_settings(own), problems))
            releases = own.rows(
                f"from ({described_releases(own)}) semi join shown using (study) where is_current order by study"
            )
            settings = ", ".join(Disclosure.model_fields)
            rules = {
                row.pop("study"): Disclosure.model_construct(**row)
                for row in own.rows(
                    f"select study, {settings} from rules "
                    "semi join (from shown where is_current) using (study, release) order by study"
                )
            }
            views = {name: view_sql(name) for name in listed.VIEWS} | _study_views(releases)
            for name, query in listed_tables(own, views).items():
                connection.execute(f"create view {sql.name(name)} as {query}")
            selection = (tuple(sorted(studies)), ())
            yield Outgoing(
                connection, warehouse.path, warehouse.history, tuple(listed.TABLES), views, releases, rules, selection
            )
        finally:
            # After a failed write, an error here would hide the cause.
            with suppress(duckdb.Error):
                connection.execute("use warehouse; detach outgoing")


def _last_settings(warehouse: Warehouse) -> str:
    """A select of each study's in the last build. If that refused it, its messages still need guarding."""
    homes = warehouse.rows(
        "select schema_name from duckdb_tables() where database_name = 'warehouse' and table_name = 'stg_studies' "
        "intersect select schema_name from duckdb_columns() where column_name = 'settings_fingerprint'"
    )
    tables = (f"warehouse.{sql.name(home['schema_name'])}.stg_studies" for home in homes)
    return " union all ".join([Edition.last_build, *(f"select study, settings from {table}" for table in tables)])


def _study_views(releases: list[dict[str, Any]]) -> dict[str, str]:
    """Of two names that differ only in case, the one that was released last keeps the view."""
    kept = {one["study"].lower(): one for one in sorted(releases, key=lambda one: one["released_at"])}
    return {
        f"study_{one['study']}": macro("study_view", one["study"], json.loads(one["settings"]))
        for one in sorted(kept.values(), key=lambda one: one["study"])
    }
