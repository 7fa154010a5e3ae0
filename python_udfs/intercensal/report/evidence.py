"""The evidence that a methodology board asks for: each check with its plot, cross-validation and sensitivity."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from intercensal.report.drawing import Chart, against_diagonal, as_percent, panels
from intercensal.report.study import Reported

_MOST_ROWS, _MOST_AREAS = 12, 5


@dataclass(frozen=True)
class Dot:
    """A row of a dot plot. `line` has the ends of its range, if it has one."""

    label: str
    value: float
    text: str
    line: tuple[float, float] | None = None
    is_marked: bool = False


@dataclass(frozen=True)
class DotPlot:
    heading: str
    dots: list[Dot]
    reference: float

    def across(self, value: float) -> str:
        ends = [self.reference, *(end for dot in self.dots for end in (dot.value, *(dot.line or ())))]
        span = max(max(ends) - min(ends), 0.2 * self.reference) or 1.0
        return f"{50 + 90 * (value - (max(ends) + min(ends)) / 2) / span:.1f}%"


@dataclass(frozen=True)
class Check:
    title: str
    shows: str
    outcome: str
    has_failed: bool
    plot: DotPlot
    chart: Chart | None = None


def evidence(study: Reported) -> dict[str, Any]:
    return {"checks": _checks(study), "cross_validation": _cross_validation(study), "sensitivity": _sensitivity(study)}


def _checks(study: Reported) -> list[Check]:
    own = study.diagnostics.filter(method=study.method)
    overall = own.filter(pl.col("area").is_null())
    keys = ["category", "period", "term"]
    sizes = overall.filter(statistic="areas_compared").select(*keys, areas="value")
    larger = own.filter(pl.col("area").is_not_null(), statistic="calibration_ratio")
    ranges = larger.group_by("category", "period").agg(
        low=pl.col("value").quantile(0.05, "linear"), high=pl.col("value").quantile(0.95, "linear")
    )
    confidence, found = study.settings.confidence, []
    described = {
        "bias_slope": (
            "Bias",
            "The survey's figures are regressed on the estimates. Unbiased estimates give a slope of about 1, or a "
            "little more, since each leans toward its own sample.",
            "Slope",
            1.0,
        ),
        "goodness_of_fit": (
            "Goodness of fit",
            "The squared gap between survey and estimate is set against what the errors of both would give. A "
            "ratio of about 1 or less is expected.",
            "Ratio",
            1.0,
        ),
        "interval_overlap": (
            "Overlap of intervals",
            f"The intervals of the survey and of the estimate should overlap in about {100 * confidence:g}% of "
            "areas or more.",
            "Areas that overlap",
            confidence,
        ),
        "calibration_ratio": (
            "Calibration",
            "Added up over many areas, the survey is precise, and the estimates over it should be about 1."
            + " The line holds nine in ten of the larger areas." * (larger.height > 0),
            "Estimates over survey",
            1.0,
        ),
    }
    for name, (title, shows, heading, reference) in described.items():
        failed = {*overall.filter(statistic="failed_check", term=name).select("category", "period").iter_rows()}
        rows = overall.filter(statistic=name).join(sizes, on=keys, nulls_equal=True, maintain_order="left")
        rows = rows.join(ranges, on=keys[:2], how="left", nulls_equal=True, maintain_order="left")
        dots = [_dot(name, row, (row["category"], row["period"]) in failed) for row in rows.iter_rows(named=True)]
        if not dots:
            continue
        kept = sorted(dots, key=lambda dot: (not dot.is_marked, -abs(dot.value - reference)))[:_MOST_ROWS]
        outcome = (
            f"It fails in {len(failed):,} of {len(dots):,}, which are marked." if failed else "The estimates pass."
        )
        outcome += f" The {_MOST_ROWS} furthest of {len(dots):,} are shown." * (len(dots) > _MOST_ROWS)
        plot = DotPlot(heading, [dot for dot in dots if dot in kept], reference)
        found.append(
            Check(title, shows, outcome, bool(failed), plot, _scatter(study) if name == "bias_slope" else None)
        )
    return found


def _dot(name: str, row: dict[str, Any], has_failed: bool) -> Dot:
    value = row["value"] / (row["areas"] if name == "goodness_of_fit" else 1)
    label = ", ".join(str(row[key]) for key in ("category", "period", "term") if row[key] is not None)
    line = (row["low"], row["high"]) if name == "calibration_ratio" and row["low"] is not None else None
    return Dot(
        label or "All areas", value, format(value, ".0%" if name == "interval_overlap" else ".2f"), line, has_failed
    )


def _scatter(study: Reported) -> Chart | None:
    def draw(axes: Any, rows: pl.DataFrame) -> None:
        against_diagonal(axes, rows)
        as_percent(*[axes.xaxis, axes.yaxis] * (not study.settings.is_mean))

    keys = ["area", "stratum", "category", *["period"] * study.settings.over_time]
    estimates = study.estimates.select(*keys, x="estimate" if study.settings.is_mean else "share")
    pairs = estimates.join(study.direct.select(*keys, y="survey"), on=keys, nulls_equal=True, maintain_order="left")
    groups = {
        str(key or ""): rows for (key,), rows in pairs.drop_nulls("x").partition_by("category", as_dict=True).items()
    }
    caption = "Each dot is a sampled area. They should scatter evenly about the line."
    return panels("The survey against the estimates", caption, groups, "Estimate", "Survey", draw) if groups else None


def _cross_validation(study: Reported) -> DotPlot | None:
    """Gaps are in thousandths of the published method's score."""
    score = study.by_method("cross_validation").get(study.method)
    if not score:
        return None
    gaps, errors = (study.by_method(f"cross_validation_gap{end}") for end in ("", "_std_error"))
    dots = []
    for method in sorted(gaps, key=lambda method: (gaps[method], method)):
        gap, reach = 1000 * gaps[method] / score, 2000 * errors.get(method, 0.0) / score
        text = "published" if method == study.method else f"{gap:+,.2f} ± {reach:,.2f}"
        dots.append(Dot(study.title_of(method), gap, text, (gap - reach, gap + reach), method == study.method))
    return DotPlot("Gap from the published method", dots, 0.0)


def _sensitivity(study: Reported) -> dict[str, Any] | None:
    rows = study.diagnostics.filter(statistic="sensitivity")
    overall = dict(rows.filter(pl.col("area").is_null()).select("term", "value").iter_rows())
    if len(overall) < 2:
        return None
    areas = rows.join(study.areas.select("area", "area_name"), on="area").sort(
        "value", "area", descending=[True, False]
    )
    most = {
        term: areas.filter(term=term).head(_MOST_AREAS).select(pl.coalesce("area_name", "area"), "value").rows()
        for term in overall
    }
    return overall | {"areas": most}
