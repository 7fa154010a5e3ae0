"""One study's latest release, as the report reads it."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from intercensal import sql
from intercensal.publishing.outgoing import Outgoing


@dataclass(frozen=True)
class Released:
    figures: Outgoing
    release: dict[str, Any]

    @property
    def method(self) -> str:
        return self.release["published_method"]

    @cached_property
    def settings(self) -> dict[str, Any]:
        return json.loads(self.release["settings"])

    @cached_property
    def estimates(self) -> pl.DataFrame:
        return self.query(f"from {self.own('estimates')} order by area, stratum, category, period")

    @cached_property
    def diagnostics(self) -> pl.DataFrame:
        return self.query(f"from {self.own('diagnostics')} order by all")

    def own(self, table: str) -> str:
        return f"(from {table} where study = {sql.text(self.release['study'])})"

    def query(self, text: str) -> pl.DataFrame:
        return pl.DataFrame(self.figures.connection.sql(text).to_arrow_table())

    def by_method(self, statistic: str) -> dict[str, float]:
        """A statistic of the whole study, or of its last period."""
        rows = self.diagnostics.filter(
            pl.all_horizontal(pl.col("area", "stratum", "category", "term").is_null()), statistic=statistic
        )
        return dict(rows.sort("period").select("method", "value").iter_rows())
