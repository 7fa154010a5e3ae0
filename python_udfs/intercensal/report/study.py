"""Reads one study's current release for the report."""

import re
from functools import cached_property
from typing import Any

import polars as pl

from intercensal.publishing.released import Released, in_reading_order
from intercensal.report.direct import direct_figures


class Reported(Released):
    """A study's current release, after the disclosure gate, with the tables and facts that the report draws on."""

    @property
    def method(self) -> str:
        return self.release["published_method"]

    @property
    def title(self) -> str:
        name = self.release["study"].replace("_", " ")
        return self.release["title"] or name[:1].upper() + name[1:]

    @property
    def mark(self) -> str | None:
        """The banner of a draft or embargoed release, or None for a public one."""
        release = self.release
        if release["status"] == "draft":
            return f"DRAFT: release {release['release']} is not approved."
        embargoed = self.query(f"from {self.rows_of('states')} where release = {release['release']} and is_embargoed")
        return f"EMBARGOED until {release['public_from']:%Y-%m-%d %H:%M} UTC." if embargoed.height else None

    def title_of(self, method: str) -> str:
        return self.settings.known_methods()[method].title

    @cached_property
    def estimates(self) -> pl.DataFrame:
        return self._in_order("estimates", "area", "stratum", "category", "period")

    @cached_property
    def diagnostics(self) -> pl.DataFrame:
        return self._in_order("diagnostics", "stratum", "category", "period", "method", "area", "term")

    @cached_property
    def problems(self) -> list[dict[str, Any]]:
        """The last build's problems, and the release's too, since that build may have refused or left out the study."""
        columns = "select severity, code, message, file from"
        return self.query(
            f"{columns} {self.rows_of('input_problems')} union {columns} {self.stored_rows_of('warnings')} order by all"
        ).to_dicts()

    @cached_property
    def census_period(self) -> int | None:
        """The period of the census from which change is measured, if it is known.

        A study of one period takes it from the name of its first proxy, if that has just one year in it.
        """
        settings = self.settings
        if settings.corrects_census:
            return self.estimates["period"].max()  # type: ignore[return-value]
        if settings.over_time:
            return self.query(f"select min(from_period) from {self.rows_of('changes')} where since = 'census'").item()
        names = settings.names("proxies")[:1] if hasattr(settings, "proxies") else []
        years = {int(year) for name in names for year in re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", name)}
        return years.pop() if len(years) == 1 else None

    @cached_property
    def closing_period(self) -> int | None:
        """The period of the later census that the series meets, if it has one."""
        return self.diagnostics.filter(pl.col("statistic").str.starts_with("closure_"))["period"].max()  # type: ignore[return-value]

    @cached_property
    def direct(self) -> pl.DataFrame:
        """The survey's direct estimates, with their intervals."""
        return direct_figures(self)

    @cached_property
    def earlier_release(self) -> int | None:
        """The number of the public release before this one, if there is one."""
        return self.query(
            f"select max(release) from {self.rows_of('shown')} where release < {self.release['release']}"
        ).item()

    def by_method(self, statistic: str) -> dict[str, float]:
        """Return each method's value of a statistic of the whole study, in the last period that has one.

        A closing census's period is passed over, except for the statistics of that closure.
        """
        rows = self.diagnostics.filter(
            pl.all_horizontal(pl.col("area", "stratum", "category", "term").is_null()), statistic=statistic
        )
        if self.closing_period is not None and not statistic.startswith("closure_"):
            rows = rows.filter(pl.col("period").ne_missing(self.closing_period))
        return dict(rows.sort("period").select("method", "value").iter_rows())

    def _in_order(self, table: str, *keys: str) -> pl.DataFrame:
        """Return the study's rows of a table, sorted by the keys. Strata and categories are in reading order."""
        rows = self.query(f"from {self.rows_of(table)}")
        ranked = {key: pl.Enum(in_reading_order(rows[key].drop_nulls())) for key in ("stratum", "category")}
        return rows.sort([pl.col(key).cast(ranked[key]) if key in ranked else key for key in keys], nulls_last=True)
