"""The evidence that a methodology board asks for: each check with its plot, cross-validation and sensitivity."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from intercensal.report.drawing import Chart, against_diagonal, as_percent, panels
from intercensal.report.study import Reported

_MOST_ROWS, _MOST_AREAS = 12, 5


@dataclass(frozen=True)
class Dot:
    """A row of a dot plot. `line` has the ends of its range, if any. A failure or the published method is marked."""

    label: str
    value: float
    text: str
    line: tuple[float, float] | None = None
    is_marked: bool = False


@dataclass(frozen=True)
class DotPlot:
    """Rows of dots on one scale, with a vertical line at `reference`."""

    heading: str
    dots: list[Dot]
    reference: float

    def across(self, value: float) -> str:
        """Return how far across the plot a value lies, as a percentage for SVG."""
        ends = [self.reference, *(end for dot in self.dots for end in (dot.value, *(dot.line or ())))]
        span = max(max(ends) - min(ends), 0.2 * self.reference) or 1.0
        return f"{50 + 90 * (value - (max(ends) + min(ends)) / 2) / span:.1f}%"


@dataclass(frozen=True)
class Check:
    """One check against the survey. `shows` says what it tests, and `outcome` whether the estimates pass."""

    title: str
    shows: str
    outcome: str
    has_failed: bool
    plot: DotPlot
    chart: Chart | None = None


@dataclass(frozen=True)
class _CheckText:
    """How a check is explained. `heading` names its statistic, which should be close to `expected`."""

    title: str
    shows: str
    heading: str
    expected: float


def evidence(study: Reported) -> dict[str, Any]:
    """Return what the template evidence.html shows of the checks, the cross-validation and the sensitivity."""
    return {"checks": _checks(study), "cross_validation": _cross_validation(study), "sensitivity": _sensitivity(study)}


def _checks(study: Reported) -> list[Check]:
    """Return each check of the published method against the survey that the release has figures for."""
    # A diagnostic with no area is of the whole study. A calibration ratio with one is of a larger area.
    published = study.diagnostics.filter(method=study.method)
    overall = published.filter(pl.col("area").is_null())
    keys = ["category", "period", "term"]
    sizes = overall.filter(statistic="areas_compared").select(*keys, areas="value")
    larger = published.filter(pl.col("area").is_not_null(), statistic="calibration_ratio")
    ranges = larger.group_by("category", "period").agg(
        low=pl.col("value").quantile(0.05, "linear"), high=pl.col("value").quantile(0.95, "linear")
    )
    checks = []
    for name, text in _check_texts(study.settings.confidence, has_larger_areas=larger.height > 0).items():
        failed = {*overall.filter(statistic="failed_check", term=name).select("category", "period").iter_rows()}
        rows = overall.filter(statistic=name).join(sizes, on=keys, nulls_equal=True, maintain_order="left")
        rows = rows.join(ranges, on=["category", "period"], how="left", nulls_equal=True, maintain_order="left")
        dots = [
            _dot(name, row, has_failed=(row["category"], row["period"]) in failed) for row in rows.iter_rows(named=True)
        ]
        if not dots:
            continue
        worst = sorted(dots, key=lambda dot: (not dot.is_marked, -abs(dot.value - text.expected)))[:_MOST_ROWS]
        plot = DotPlot(text.heading, [dot for dot in dots if dot in worst], text.expected)
        scatter = _scatter(study) if name == "bias_slope" else None
        checks.append(Check(text.title, text.shows, _outcome(len(failed), len(dots)), bool(failed), plot, scatter))
    return checks


def _check_texts(confidence: float, *, has_larger_areas: bool) -> dict[str, _CheckText]:
    """Return the text of each check, by the name of its statistic."""
    calibration = "Added up over many areas, the survey is precise, and the estimates over it should be about 1."
    if has_larger_areas:
        calibration += " The line holds nine in ten of the larger areas."
    return {
        "bias_slope": _CheckText(
            "Bias",
            "The survey's figures are regressed on the estimates. Unbiased estimates give a slope of about 1, or a "
            "little more, since each leans toward its own sample.",
            heading="Slope",
            expected=1.0,
        ),
        "goodness_of_fit": _CheckText(
            "Goodness of fit",
            "The squared gap between survey and estimate is set against what the errors of both would give. A "
            "ratio of about 1 or less is expected.",
            heading="Ratio",
            expected=1.0,
        ),
        "interval_overlap": _CheckText(
            "Overlap of intervals",
            f"The intervals of the survey and of the estimate should overlap in about {100 * confidence:g}% of "
            "areas or more.",
            heading="Areas that overlap",
            expected=confidence,
        ),
        "calibration_ratio": _CheckText("Calibration", calibration, heading="Estimates over survey", expected=1.0),
    }


def _outcome(failed: int, checked: int) -> str:
    outcome = f"It fails in {failed:,} of {checked:,}, which are marked." if failed else "The estimates pass."
    if checked > _MOST_ROWS:
        outcome += f" The {_MOST_ROWS} furthest of {checked:,} are shown."
    return outcome


def _dot(name: str, row: dict[str, Any], *, has_failed: bool) -> Dot:
    """Return the dot of the check `name` for one category and period. Goodness of fit is shown per area compared."""
    value = row["value"] / (row["areas"] if name == "goodness_of_fit" else 1)
    label = ", ".join(str(row[key]) for key in ("category", "period", "term") if row[key] is not None)
    line = (row["low"], row["high"]) if name == "calibration_ratio" and row["low"] is not None else None
    return Dot(
        label or "All areas", value, format(value, ".0%" if name == "interval_overlap" else ".2f"), line, has_failed
    )


def _scatter(study: Reported) -> Chart | None:
    """Chart the survey's direct estimates against the published ones, if any of them may be shown."""

    def draw(axes: Any, rows: pl.DataFrame) -> None:
        against_diagonal(axes, rows)
        if study.settings.measure.has_shares:
            as_percent(axes.xaxis, axes.yaxis)

    keys = ["area", "stratum", "category"]
    if study.settings.over_time:
        keys.append("period")
    estimates = study.estimates.select(*keys, x=study.settings.measure.compared_column)
    pairs = estimates.join(study.direct.select(*keys, y="survey"), on=keys, nulls_equal=True, maintain_order="left")
    groups = {
        str(key or ""): rows for (key,), rows in pairs.drop_nulls("x").partition_by("category", as_dict=True).items()
    }
    caption = "Each dot is a sampled area. They should scatter evenly about the line."
    return panels("The survey against the estimates", caption, groups, "Estimate", "Survey", draw) if groups else None


def _cross_validation(study: Reported) -> DotPlot | None:
    """Plot each method's score less the published method's, in thousandths of it, with two standard errors."""
    score = study.by_method("cross_validation").get(study.method)
    if not score:
        return None
    gaps, errors = study.by_method("cross_validation_gap"), study.by_method("cross_validation_gap_std_error")
    dots = []
    for method in sorted(gaps, key=lambda method: (gaps[method], method)):
        gap, half_width = 1000 * gaps[method] / score, 2000 * errors.get(method, 0.0) / score
        text = "published" if method == study.method else f"{gap:+,.2f} ± {half_width:,.2f}"
        dots.append(
            Dot(
                study.title_of(method),
                gap,
                text,
                (gap - half_width, gap + half_width),
                is_marked=method == study.method,
            )
        )
    return DotPlot("Gap from the published method", dots, 0.0)


def _sensitivity(study: Reported) -> dict[str, Any] | None:
    """Return how far the estimates move at `half` and `twice` the trust in the survey, and the `areas` most moved."""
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
