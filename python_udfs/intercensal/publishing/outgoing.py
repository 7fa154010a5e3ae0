"""An edition as the targets and the report read it: the studies and releases that have passed the gate together.

The gate leaves its tables on the connection. `states` has a row for each release, and `shown` for each public release
of the edition. `rules` has the rule of each release, and `withheld` the figures that its protection withholds.
"""

import hashlib
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, NamedTuple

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


class Selection(NamedTuple):
    """The studies and the tables that were asked for. Either is empty if all were."""

    studies: tuple[str, ...]
    tables: tuple[str, ...] = ()


@dataclass(frozen=True)
class Outgoing(Warehouse):
    """A connection to the tables that may leave the warehouse, with their disclosure rules applied.

    `views` holds the select of each view, in an order in which they can be created. `releases` has each study's current
    release, and `rules` the disclosure rule that holds for it.
    """

    tables: tuple[str, ...]
    views: dict[str, str]
    releases: list[dict[str, Any]]
    rules: dict[str, Disclosure]
    selection: Selection

    @property
    def studies(self) -> list[str]:
        """The names of all the warehouse's studies, whether or not they leave."""
        return [row["study"] for row in self.rows("select distinct study from states order by study")]

    @property
    def withdrawn(self) -> list[dict[str, Any]]:
        """The withdrawn releases that readers once had."""
        return self.rows("from releases where status = 'withdrawn' order by study, release")

    @property
    def restrictions(self) -> str:
        """A digest of all that keeps figures back. An edition with a different digest may show more than this one."""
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
        """Return the edition with just the named tables and views. `draws` may be named too.

        With `with_sources`, a view brings all that it reads. Otherwise it becomes a table.
        """
        known = [*self.names, "draws"]
        if unknown := [name for name in names if name not in known]:
            raise UsageError(f'--tables names "{unknown[0]}", which is not published. {suggestion(unknown[0], known)}')
        wanted = set(names)
        if with_sources:
            # A view reads only those before it, so one pass backwards finds them all.
            for name, query in reversed(self.views.items()):
                if name in wanted:
                    wanted.update(re.findall(r"\w+", query))
        tables = tuple(name for name in (*self.tables, "draws") if name in wanted)
        views = {name: query for name, query in self.views.items() if name in wanted}
        if not with_sources:
            tables, views = (*tables, *views), {}
        selection = Selection(self.selection.studies, tuple(sorted(names)))
        return replace(self, tables=tables, views=views, selection=selection)

    def relation(self, name: str) -> duckdb.DuckDBPyRelation:
        return self.connection.sql(f"select * from {sql.name(name)}")

    def describe(self, name: str) -> Description:
        """Describe a table or view and its columns. If `releases` is not published, the text has its caveats too."""
        described = self._description(name)
        caveats = [] if "releases" in self.names else self.caveats
        return replace(described, text=" ".join([described.text, *caveats]))

    def _description(self, name: str) -> Description:
        known = descriptions()
        if name in known:
            columns = {column: known[name].columns[column] for column in self.relation(name).columns}
            return Description(known[name].text, columns)
        # Any other is a view study_<name>.
        cells = known["estimates"].columns
        columns = {column: cells.get(column, "One of the study's own keys.") for column in self.relation(name).columns}
        study = name.removeprefix("study_")
        (metadata,) = self.rows(
            f"select {macro('about_study')} as about, unit from releases where study = ? and is_current", study
        )
        return Description(
            metadata["about"] or f"The estimates of the study {study}, under its own column names.",
            columns | macro("figure_comments", metadata["about"], metadata["unit"]),
        )

    def comments(self, name: str) -> list[str]:
        """Return the statements that put comments on a table or view, in DuckDB and PostgreSQL alike."""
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
    """Take the public releases of these studies, or of all, through the disclosure gate, and yield the result.

    It has a separate connection, on which a name such as `estimates` means the rounded and withheld table.
    `with_drafts` shows each study as it will be once its draft or embargoed release is public.
    """
    with warehouse.connection.cursor() as connection:
        connection.execute("attach ':memory:' as outgoing; use outgoing")
        try:
            source = Warehouse(connection, warehouse.path, warehouse.history)
            problems = f"from warehouse.{sql.name(warehouse.schema)}.input_problems"
            stage: Stage = "draft" if with_drafts else "public"
            pass_gate(connection, Edition(source.stored, studies, stage, _last_settings(source), problems))
            releases = source.rows(
                f"from ({described_releases(source)}) semi join shown using (study) where is_current order by study"
            )
            settings = ", ".join(Disclosure.model_fields)
            rules = {
                row.pop("study"): Disclosure.model_construct(**row)
                for row in source.rows(
                    f"select study, {settings} from rules "
                    "semi join (from shown where is_current) using (study, release) order by study"
                )
            }
            views = {name: view_sql(name) for name in listed.VIEWS} | _study_views(releases)
            for name, query in listed_tables(source, views).items():
                connection.execute(f"create view {sql.name(name)} as {query}")
            selection = Selection(tuple(sorted(studies)))
            yield Outgoing(
                connection, warehouse.path, warehouse.history, tuple(listed.TABLES), views, releases, rules, selection
            )
        finally:
            # After a failed write, an error here would hide the cause.
            with suppress(duckdb.Error):
                connection.execute("use warehouse; detach outgoing")


def _last_settings(warehouse: Warehouse) -> str:
    """Return a select of each study's settings in the last build.

    A study that the build refused has no release with those settings, but their rule must still guard its messages.
    """
    schemas = warehouse.rows(
        "select schema_name from duckdb_tables() where database_name = 'warehouse' and table_name = 'stg_studies' "
        "intersect select schema_name from duckdb_columns() where column_name = 'settings_fingerprint'"
    )
    tables = (f"warehouse.{sql.name(schema['schema_name'])}.stg_studies" for schema in schemas)
    return " union all ".join([Edition.last_build, *(f"select study, settings from {table}" for table in tables)])


def _study_views(releases: list[dict[str, Any]]) -> dict[str, str]:
    """Return the select of each study's view `study_<name>`.

    Of two names that differ only in case, the one that was released last keeps the view.
    """
    oldest_first = sorted(releases, key=itemgetter("released_at"))
    by_name = {release["study"].lower(): release for release in oldest_first}
    return {
        f"study_{release['study']}": macro("study_view", release["study"], json.loads(release["settings"]))
        for release in sorted(by_name.values(), key=itemgetter("study"))
    }
