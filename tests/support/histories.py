"""A warehouse in memory whose releases are written as rows, for testing review states without dbt or a fit."""

import json

import duckdb
import polars as pl
from intercensal.cli.review_events import record_review_event
from intercensal.common.problems import CommandError
from intercensal.warehouse.definitions import macro, view_sql
from intercensal.warehouse.files import Warehouse

HISTORY = "main_intercensal_history"


def empty_warehouse():
    connection = duckdb.connect(config={"threads": 1})
    connection.execute("attach ':memory:' as warehouse; use warehouse")
    return Warehouse(connection, None, HISTORY)


class History:
    """The package's history and its main public views, made by the package's own macros. Each release has one cell."""

    def __init__(self):
        self.warehouse = empty_warehouse()
        self.execute = self.warehouse.connection.execute
        self.warehouse.migrate()
        views = {
            "releases": macro("described_releases", self.warehouse.states, f"{HISTORY}.sources", f"{HISTORY}.words"),
            "estimate_history": f"from {HISTORY}.estimates",
            **{name: view_sql(name) for name in ("candidate_estimates", "estimates", "revisions")},
        }
        for name, select in views.items():
            self.execute(f"create view {name} as {select}")
        self.execute(f"create table input_problems (study varchar, {macro('problem_columns')})")
        as_of = macro("select_estimates_as_of", f"{HISTORY}.all_estimates", f"{HISTORY}.")
        self.execute(f"create macro estimates_as_of(moment) as table {as_of}")
        self.execute(f"create macro release_log(study_name) as table {macro('select_release_log', f'{HISTORY}.')}")

    def cut(self, study, *, is_draft, why_held=None, made_from=None, estimate=1.0):
        """Append the study's next release as a build does. `made_from` maps other studies to the releases it read."""
        release = self.query(f"from {HISTORY}.all_releases where study = ?", study).height + 1
        settings = {"kind": "composition", "columns": {}, "review": is_draft and why_held is None}
        columns = macro("history_columns")["releases"]
        with self.warehouse.transaction():
            self.execute(f"create temp table fit (study text, release int, is_draft bool, why_held text, {columns})")
            self.execute(
                "insert into fit (study, release, is_draft, why_held, settings, package_version, released_at) "
                f"values (?, ?, ?, ?, ?, '2.0.0', {macro('utc_now')})",
                [study, release, is_draft, why_held, json.dumps(settings)],
            )
            self.execute(f"{macro('append_release_records', HISTORY, 'fit')}; drop table fit")
            self.execute(
                f"insert into {HISTORY}.all_estimates (study, release, area, category, estimate, is_published) "
                "values (?, ?, '001', 'c0', ?, true)",
                [study, release, estimate],
            )
            for source, source_release in (made_from or {}).items():
                self.execute(
                    f"insert into {HISTORY}.sources values (?, ?, 'totals', ?, ?)",
                    [study, release, source, source_release],
                )

    def restore_retired_studies(self):
        retired = f"(select study, release from {self.warehouse.states} where retired_at is not null)"
        self.execute(macro("append_review_events", HISTORY, "restore", retired))

    def record(self, event, study, **options):
        """Record a review event, and return what the user is told."""
        return "\n".join(record_review_event(self.warehouse, event, study, **options))

    def refusal(self, event, study, **options):
        """Return the message that refuses a review event, having checked that the history is unchanged."""
        events = f"from {HISTORY}.acts order by all"
        before = self.query(events)
        try:
            self.record(event, study, **options)
        except CommandError as error:
            assert self.query(events).equals(before)
            return str(error)
        raise AssertionError(f"{event} {study} {options} was not refused")

    def query(self, text, *parameters):
        return pl.DataFrame(self.warehouse.connection.sql(text, params=list(parameters) or None).to_arrow_table())

    def current(self):
        """Each study's release in `estimates`."""
        return dict(self.query("select study, release from estimates").rows())
