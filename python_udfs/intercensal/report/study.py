"""One study's latest release, as the report reads it."""

import re
from functools import cached_property
from typing import Any

import polars as pl

from intercensal.publishing.released import Released, in_reading_order
from intercensal.report.direct import direct_figures


class Reported(Released):
    @property
    def method(self) -> str:
        return self.release["published_method"]

    @property
    def title(self) -> str:
        name = self.release["study"].replace("_", " ")
        return self.release["title"] or name[:1].upper() + name[1:]

    @property
    def mark(self) -> str | None:
        """What the release is, if it is not public."""
        release = self.release
        if release["status"] == "draft":
            return f"DRAFT: release {release['release']} is not approved."
        embargoed = self.query(f"from {self.own('states')} where release = {release['release']} and is_embargoed")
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
        """The last build's, and the release's own, which that build may have refused or left out."""
        columns = "select severity, code, message, file from"
        return self.query(
            f"{columns} {self.own('input_problems')} union {columns} {self.stored('warnings')} order by all"
        ).to_dicts()

    @cached_property
    def census_period(self) -> int | None:
        """That of the census from which change is measured. Failing all else, the one year in the name of its input."""
        settings = self.settings
        if settings.corrects_census:
            return self.estimates["period"].max()  # type: ignore[return-value]
        if settings.over_time:
            return self.query(f"select min(from_period) from {self.own('changes')} where since = 'census'").item()
        names = settings.names("proxies")[:1] if hasattr(settings, "proxies") else []
        years = {int(year) for name in names for year in re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", name)}
        return years.pop() if len(years) == 1 else None

    @cached_property
    def closing_period(self) -> int | None:
        return self.diagnostics.filter(pl.col("statistic").str.starts_with("closure_"))["period"].max()  # type: ignore[return-value]

    @cached_property
    def direct(self) -> pl.DataFrame:
        return direct_figures(self)

    @cached_property
    def earlier_release(self) -> int | None:
        return self.query(
            f"select max(release) from {self.own('shown')} where release < {self.release['release']}"
        ).item()

    def by_method(self, statistic: str) -> dict[str, float]:
        """A statistic of the whole study, or of its last period. A closing census's own period is passed over."""
        rows = self.diagnostics.filter(
            pl.all_horizontal(pl.col("area", "stratum", "category", "term").is_null()), statistic=statistic
        )
        if self.closing_period is not None and not statistic.startswith("closure_"):
            rows = rows.filter(pl.col("period").ne_missing(self.closing_period))
        return dict(rows.sort("period").select("method", "value").iter_rows())

    def _in_order(self, table: str, *keys: str) -> pl.DataFrame:
        rows = self.query(f"from {self.own(table)}")
        ranked = {key: pl.Enum(in_reading_order(rows[key].drop_nulls())) for key in ("stratum", "category")}
        return rows.sort([pl.col(key).cast(ranked[key]) if key in ranked else key for key in keys], nulls_last=True)
