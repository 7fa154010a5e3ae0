"""What `intercensal.build` returns."""

import html
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
import polars as pl

from intercensal.common import sql
from intercensal.common.problems import CommandError
from intercensal.warehouse import files as warehouses
from intercensal.warehouse.definitions import descriptions


class Result:
    """The results of a build. Each public table is an attribute, as a polars frame. Jupyter shows it as the report.

    It holds a copy of the warehouse as the build left it, so it locks no file and no later build changes it.
    """

    def __init__(self, warehouse: bytes, summary: str) -> None:
        self._warehouse, self._summary = warehouse, summary

    def __getattr__(self, name: str) -> pl.DataFrame:
        """Read a public table or a study's view on first use, and keep it as an ordinary attribute."""
        if not (name.startswith("study_") or (name[0] != "_" and name in descriptions())):
            raise AttributeError(f"There is no public table {name!r}. dir() lists them.")
        try:
            frame = self.sql(f"from {sql.name(name)}")
        except duckdb.CatalogException:
            raise AttributeError(f"There is no view {name!r}: only a study with a current release has one.") from None
        return vars(self).setdefault(name, frame)

    def sql(self, query: str) -> pl.DataFrame:
        """Run a query on the public tables and macros, such as `from area_ranks('tenure', 'Owned')`."""
        with self._on_disk() as path, duckdb.connect(path, read_only=True) as connection:
            return pl.DataFrame(connection.sql(query).to_arrow_table())

    def __dir__(self) -> list[str]:
        return [*descriptions(), "sql"]

    def __repr__(self) -> str:
        return self._summary

    def _repr_html_(self) -> str | None:
        """The report in a frame, with any drafts. If it cannot be made, None has Jupyter show the summary."""
        from intercensal.report import write_report

        try:
            with self._on_disk() as path, warehouses.with_releases(path, schema=None, wait=0) as warehouse:
                has_drafts = bool(warehouse.rows(f"from {warehouse.states} where is_awaiting and not is_retired"))
                out = path.with_suffix(".html")
                write_report(warehouse, out, with_drafts=has_drafts)
                page = out.read_text(encoding="utf-8")
        except CommandError:
            return None
        # Without a base, the page's links would lead to the notebook.
        page = page.replace("<head>", '<head><base href="about:srcdoc">', 1)
        return f'<iframe title="Report" srcdoc="{html.escape(page)}" style="width:100%;height:85vh;border:0"></iframe>'

    @contextmanager
    def _on_disk(self) -> Iterator[Path]:
        """Write the copy of the warehouse to a temporary file, and yield its path."""
        with tempfile.TemporaryDirectory(prefix="intercensal-") as folder:
            path = Path(folder, "result.duckdb")
            path.write_bytes(self._warehouse)
            yield path
