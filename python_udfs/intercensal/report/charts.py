"""The report's charts, most of which follow figures in the papers. A chart whose data the release lacks is left out."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from intercensal.report.drawing import (
    GREY,
    INK,
    MOST_BOXES,
    MOST_PANELS,
    PALE,
    WARM,
    Chart,
    against_diagonal,
    as_percent,
    boxes,
    chart,
    five_numbers,
    panels,
    short,
)
from intercensal.report.study import Reported
from intercensal.warehouse.definitions import render

_BOX = "A box holds the middle half of areas."
_FIVE = ("minimum", "lower_quartile", "median", "upper_quartile", "maximum")


def charts(study: Reported) -> list[Chart]:
    opening = _shares if study.settings.measure.has_categories else _single_figures
    drawers = (opening, _odds_ratios, _undercount, _closure, _precision, _errors_by_category)
    return [drawn for draw in drawers for drawn in draw(study)]


def _precision(study: Reported) -> Iterator[Chart]:
    """Chart the spread of the areas' CVs, by period or else by category."""

    def finish(axes: Axes) -> None:
        for limit in (0.165, 0.333):
            if limit < 1.5 * axes.get_xlim()[1]:
                axes.axvline(limit, color=WARM, linewidth=0.8, linestyle="--")
        as_percent(axes.xaxis)
        axes.set(xlabel="Coefficient of variation", xlim=(0, None))

    label = pl.col("period" if study.settings.over_time else "category").cast(pl.String).fill_null("All areas")
    if summaries := five_numbers(study.estimates.with_columns(label=label), "label", "cv"):
        caption = (
            "Expected error relative to the estimate. "
            f"{_BOX} Past 16.5% a figure needs caution; past 33.3% it is unreliable."
        )
        yield boxes("How precise the estimates are", caption, summaries, finish)


def _errors_by_category(study: Reported) -> Iterator[Chart]:
    """Chart the spread of the areas' errors against the true figures, in the last period that is scored."""

    def finish(axes: Axes) -> None:
        axes.axvline(0, color=GREY, linewidth=0.8)
        quartiles = np.array(list(summaries.values()))[:, 1:4]
        half_width = 3 * max(np.abs(quartiles).max(), 0.1)
        axes.set(xlabel="Estimate less truth, in % of truth", xlim=np.clip(axes.get_xlim(), -half_width, half_width))

    scores = study.diagnostics.filter(method=study.method, statistic="median_relative_difference")
    last = study.diagnostics.filter(pl.col("period").eq_missing(scores["period"].max()), method=study.method)
    if summaries := _summaries(last, "category", "relative_difference"):
        yield boxes(
            "Errors against the true figures", f"{_BOX} Lines run to the extremes, or off the chart.", summaries, finish
        )


def _summaries(rows: pl.DataFrame, label: str, statistic: str) -> dict[str, list[float]]:
    """Return the stored minimum, quartiles and maximum of a statistic, for each value of the column `label`."""
    names = [f"{name}_{statistic}" for name in _FIVE]
    groups = rows.filter(pl.col("statistic").is_in(names)).drop_nulls(label).partition_by(label, as_dict=True)
    values = {key: dict(group.select("statistic", "value").iter_rows()) for (key,), group in groups.items()}
    return {str(key): [found[name] for name in names] for key, found in values.items() if len(found) == len(names)}


def _shares(study: Reported) -> Iterator[Chart]:
    """Chart each category's estimated shares and log-linear interactions against those of the earlier table."""

    def in_percent(axes: Axes, rows: pl.DataFrame) -> None:
        against_diagonal(axes, rows)
        as_percent(axes.xaxis, axes.yaxis)

    if study.settings.corrects_census:
        return
    # A study of one period is compared with its own column, which keeps every row.
    last = max(study.estimates["period"]) if study.settings.over_time else "period"
    interaction = render(
        "{{ intercensal.interaction('greatest(estimate, 0.5)', 'area', 'category', ['method', 'stratum']) }}"
    )
    if study.settings.over_time:
        yield from _series(study)
    # Interactions need whole rows, so areas with a withheld cell are left out.
    pairs = study.query(f"""
        with cells as (
            from (from {study.rows_of("candidate_estimates")} where period is not distinct from {last})
            where share is not null and (is_published or method = 'census')
            qualify count(*) over (partition by area, stratum) = 2 * count(distinct category) over ()
        ),
        measured as (select *, {interaction} as interaction from cells)
        select category, was.share as x, present.share as y, was.interaction as old, present.interaction as new
        from measured as was join measured as present using (area, stratum, category)
        where present.is_published and not was.is_published
        order by sum(present.estimate) over (partition by category) desc, area, stratum
    """)
    groups = {str(key): rows for (key,), rows in pairs.partition_by("category", as_dict=True).items()}
    if groups:
        caption = "Each dot is an area. Above the line, the category's share has grown."
        yield panels(
            "Shares now and before", caption, groups, "Share in the earlier table", "Estimated share", in_percent
        )
        moved = {label: rows.select(x="old", y="new") for label, rows in groups.items()}
        caption = (
            "Interactions show where a category is concentrated, apart from its growth. "
            "On the line, the pattern is unchanged."
        )
        yield panels(
            "How far the pattern has held",
            caption,
            moved,
            "Earlier interaction",
            "Estimated interaction",
            against_diagonal,
        )


def _log_ticks(ratio: float) -> LogLocator:
    """Return ticks for a log scale whose ends have this ratio. The wider it is, the fewer there are in a decade."""
    if ratio > 100:
        return LogLocator(subs=(1.0,))
    return LogLocator(subs=(1, 2, 5) if ratio > 5 else "all")


def _odds_ratios(study: Reported) -> Iterator[Chart]:
    """Chart the spread of the areas' odds ratios within larger areas, for a crosstab's strongest contrast."""

    def finish(axes: Axes) -> None:
        axes.set(xscale="log", xlabel="Odds ratio")
        low, high = axes.get_xlim()
        axes.xaxis.set_major_locator(_log_ticks(high / low))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())

    ratios = study.diagnostics.filter(statistic="odds_ratio")
    if ratios.is_empty():
        return
    # A contrast is a 2 by 2 table whose opposite corners are `category` and `term`. The strongest has the median odds
    # ratio that is furthest from 1.
    strengths = ratios.group_by("category", "term").agg(pl.col("value").median().log().abs())
    category, against, _ = strengths.sort("value", "category").row(-1)
    # In the rows that summarise that contrast, `term` is the level of the larger area.
    spreads = study.diagnostics.filter(pl.col("term") != against, category=category)
    sizes = dict(spreads.group_by("term").agg(pl.col("area").n_unique()).sort("term").iter_rows())
    # The level with the most larger areas that fit on the chart, or else the one with the fewest.
    level = max(sizes, key=lambda level: sizes[level] if sizes[level] <= MOST_BOXES else -sizes[level])
    rows = spreads.filter(term=level).with_columns(pl.col("area").fill_null("All areas"))
    caption = f"{category} against {against}, the strongest contrast. {_BOX}"
    by_level = "" if level == "all" else f" by {level.replace('_', ' ')}"
    for statistic, title in (("odds_ratio", "Estimated odds ratios"), ("true_odds_ratio", "True odds ratios")):
        found = _summaries(rows, "area", statistic)
        highest_median_first = dict(sorted(found.items(), key=lambda item: -item[1][2]))
        if highest_median_first:
            yield boxes(title + by_level, caption, highest_median_first, finish)


def _share_over_time(axes: Axes, rows: pl.DataFrame) -> None:
    """Plot one area's share over time, in the band of its interval."""
    axes.fill_between(
        rows["period"], rows["share_lower"].to_numpy(), rows["share_upper"].to_numpy(), color=PALE, linewidth=0
    )
    axes.plot(rows["period"], rows["share"].to_numpy(), color=INK, marker=".", markersize=3)
    axes.xaxis.set_major_locator(MaxNLocator(3, integer=True))
    as_percent(axes.yaxis)


def _paths_of_areas(estimates: pl.DataFrame, title: str) -> Chart:
    """Chart the shares of a few areas over time, picked evenly from the largest fall to the largest rise."""
    moves = (
        estimates.group_by("area")
        .agg(move=pl.col("share").last() - pl.col("share").first())
        .sort("move", "area")["area"]
    )
    picked = moves.gather(np.unique(np.linspace(0, len(moves) - 1, MOST_PANELS).astype(int)))
    series = [estimates.filter(area=area) for area in picked]
    series_by_name = {rows["area_name"][0] or rows["area"][0]: rows for rows in series}
    caption = "From the area that fell most to the one that rose most. The band is the interval."
    return panels(title, caption, series_by_name, "Period", "Share", _share_over_time)


def _series(study: Reported) -> Iterator[Chart]:
    """Chart some areas' shares over time, for the category and stratum whose counts moved the most."""
    moves = study.estimates.group_by("area", "stratum", "category").agg(
        pl.col("estimate").last() - pl.col("estimate").first()
    )
    sizes = moves.group_by("stratum", "category").agg(pl.col("estimate").abs().sum().round())
    stratum, category, _ = sizes.sort("estimate", "stratum", "category").row(-1)
    rows = study.estimates.filter(pl.col("stratum").eq_missing(stratum), category=category)
    yield _paths_of_areas(rows, f"The paths of some areas: {', '.join(filter(None, (category, stratum)))}")


def _closure(study: Reported) -> Iterator[Chart]:
    """Chart the spread of the errors of closure: how far the series would have missed its closing census."""

    def finish(axes: Axes) -> None:
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.set(xlabel="Estimate without the closing census, less that census")
        if study.settings.measure.has_denominator:
            as_percent(axes.xaxis)

    errors = study.diagnostics.filter(statistic="error_of_closure").with_columns(pl.col("category").fill_null("Share"))
    if summaries := five_numbers(errors, "category", "value"):
        yield boxes("The error of closure", f"{_BOX} Lines run to the 5th and 95th percentiles.", summaries, finish)


def _single_figures(study: Reported) -> Iterator[Chart]:
    """For a study without categories, chart some areas' shares over time, and each method's errors in them."""

    def errors(figure: Figure) -> None:
        axes = figure.add_subplot(xlabel="Period", ylabel="Typical error in the share")
        for (method,), rows in scores.partition_by("method", as_dict=True).items():
            chosen = method == study.method
            axes.plot(
                rows["period"],
                rows["value"],
                label=short(study.title_of(str(method)).replace("Multilevel model", "Model"), 36),
                color="black" if chosen else None,
                linewidth=2.2 if chosen else 1,
            )
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set_ylim(0, 3 * scores.filter(method=study.method)["value"].to_numpy().max() or None)
        as_percent(axes.yaxis)
        figure.legend(loc="outside lower center", ncols=2, fontsize=8)

    if study.settings.measure.has_shares:
        yield _paths_of_areas(study.estimates, "The paths of some areas")
    scores = study.diagnostics.filter(statistic="share_rmse")
    if scores.height:
        yield chart(
            "Errors against the true figures", "Lower is better. The published method is in black.", 4.2, errors
        )


def _undercount(study: Reported) -> Iterator[Chart]:
    """Chart the census's coverage of each category, and then how the methods that estimate it compare."""
    rates = study.diagnostics.filter(statistic="coverage_rate").drop_nulls("category")
    lowest = rates.sort("value").head(MOST_BOXES).reverse()
    if lowest.is_empty():
        return

    def draw(figure: Figure) -> None:
        axes = figure.add_subplot(xlabel="Counted, as a share of the estimate")
        axes.plot(lowest["value"], range(lowest.height), "o", color=INK, markersize=4)
        axes.set_yticks(range(lowest.height), lowest["category"].to_list(), fontsize=9 if lowest.height < 15 else 7)
        axes.grid(axis="y", color="#eef1f4")
        as_percent(axes.xaxis)

    caption = "The census count over the estimated population, by category."
    yield chart("Whom the census missed", caption, max(2.4, 1 + 0.13 * lowest.height), draw)
    yield from _local_effects(study)
    yield from _simulated_errors(study)


def _local_effects(study: Reported) -> Iterator[Chart]:
    """Chart how much the BIC of each estimation area's model gains from an effect for each of its areas."""

    def against_zero(axes: Axes, rows: pl.DataFrame) -> None:
        axes.scatter(rows["x"], rows["y"], s=9, color=INK, alpha=0.6, linewidths=0)
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set_yscale("symlog", linthresh=10)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))

    scores = study.diagnostics.filter(statistic="bic")
    local = scores.filter(method="local_fixed").select("area", "stratum", x="value")
    pairs = (
        scores.filter(method="synthetic")
        .join(local, on=["area", "stratum"], nulls_equal=True)
        .with_columns(y=pl.col("value") - pl.col("x"))
    )
    names = {"collapsed": "Grouped categories", "full": "All categories"}
    groups = {names[str(key)]: rows for (key,), rows in pairs.partition_by("term", as_dict=True).items()}
    if groups:
        title = "Do areas need their own effects?"
        caption = (
            "Each dot is one stratum of an estimation area. "
            "Lower BIC is better, so above the line local effects are worth having."
        )
        yield panels(title, caption, groups, "BIC with local effects", "Synthetic BIC less that", against_zero)


def _simulated_errors(study: Reported) -> Iterator[Chart]:
    """Chart each method's bias and error in the areas' totals, over simulated censuses."""
    titles = {name: method.title for name, method in study.settings.known_methods().items()}
    totals = study.diagnostics.filter(pl.col("category").is_null()).with_columns(pl.col("method").replace(titles))
    caption = f"Relative to the true total. {_BOX}"
    for statistic, name in (("relative_bias", "Bias"), ("rrmse", "Error")):
        if summaries := five_numbers(totals.filter(statistic=statistic), "method", "value"):
            title = f"{name} of area totals in simulated censuses"
            yield boxes(title, caption, summaries, lambda axes: as_percent(axes.xaxis))
