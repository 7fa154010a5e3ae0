"""The papers' figures. A chart whose figures the release lacks is left out."""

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
    own = _shares if study.settings.measure.has_categories else _proportions
    drawn = (own, _odds_ratios, _undercount, _closure, _precision, _errors_by_category)
    return [one for draw in drawn for one in draw(study)]


def _precision(study: Reported) -> Iterator[Chart]:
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
    def finish(axes: Axes) -> None:
        axes.axvline(0, color=GREY, linewidth=0.8)
        quartiles = np.array(list(summaries.values()))[:, 1:4]
        reach = 3 * max(np.abs(quartiles).max(), 0.1)
        axes.set(xlabel="Estimate less truth, in % of truth", xlim=np.clip(axes.get_xlim(), -reach, reach))

    scores = study.diagnostics.filter(method=study.method, statistic="median_relative_difference")
    last = study.diagnostics.filter(pl.col("period").eq_missing(scores["period"].max()), method=study.method)
    if summaries := _summaries(last, "category", "relative_difference"):
        yield boxes(
            "Errors against the true figures", f"{_BOX} Lines run to the extremes, or off the chart.", summaries, finish
        )


def _summaries(rows: pl.DataFrame, label: str, measure: str) -> dict[str, list[float]]:
    names = [f"{name}_{measure}" for name in _FIVE]
    groups = rows.filter(pl.col("statistic").is_in(names)).drop_nulls(label).partition_by(label, as_dict=True)
    values = {key: dict(group.select("statistic", "value").iter_rows()) for (key,), group in groups.items()}
    return {str(key): [found[name] for name in names] for key, found in values.items() if len(found) == len(names)}


def _shares(study: Reported) -> Iterator[Chart]:
    def in_percent(axes: Axes, rows: pl.DataFrame) -> None:
        against_diagonal(axes, rows)
        as_percent(axes.xaxis, axes.yaxis)

    if study.settings.corrects_census:
        return
    last = max(study.estimates["period"]) if study.settings.over_time else "period"
    interaction = render(
        "{{ intercensal.interaction('greatest(estimate, 0.5)', 'area', 'category', ['method', 'stratum']) }}"
    )
    if study.settings.over_time:
        yield from _series(study)
    # Interactions need whole rows, so areas with a withheld cell are left out.
    pairs = study.query(f"""
        with cells as (
            from (from {study.own("candidate_estimates")} where period is not distinct from {last})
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


def _odds_ratios(study: Reported) -> Iterator[Chart]:
    def finish(axes: Axes) -> None:
        axes.set(xscale="log", xlabel="Odds ratio")
        low, high = axes.get_xlim()
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1.0,) if high > 100 * low else (1, 2, 5) if high > 5 * low else "all")
        )
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())

    own = study.diagnostics.filter(statistic="odds_ratio")
    if own.is_empty():
        return
    contrast = (
        own.group_by("category", "term").agg(pl.col("value").median().log().abs()).sort("value", "category").row(-1)
    )
    spreads = study.diagnostics.filter(pl.col("term") != contrast[1], category=contrast[0])
    sizes = dict(spreads.group_by("term").agg(pl.col("area").n_unique()).sort("term").iter_rows())
    level = max(sizes, key=lambda level: sizes[level] if sizes[level] <= MOST_BOXES else -sizes[level])
    rows = spreads.filter(term=level).with_columns(pl.col("area").fill_null("All areas"))
    for measure, title in (("odds_ratio", "Estimated odds ratios"), ("true_odds_ratio", "True odds ratios")):
        if summaries := dict(sorted(_summaries(rows, "area", measure).items(), key=lambda item: -item[1][2])):
            caption = f"{contrast[0]} against {contrast[1]}, the strongest contrast. {_BOX}"
            yield boxes(
                title if level == "all" else f"{title} by {level.replace('_', ' ')}", caption, summaries, finish
            )


def _path(axes: Axes, rows: pl.DataFrame) -> None:
    axes.fill_between(
        rows["period"], rows["share_lower"].to_numpy(), rows["share_upper"].to_numpy(), color=PALE, linewidth=0
    )
    axes.plot(rows["period"], rows["share"].to_numpy(), color=INK, marker=".", markersize=3)
    axes.xaxis.set_major_locator(MaxNLocator(3, integer=True))
    as_percent(axes.yaxis)


def _paths_of_areas(estimates: pl.DataFrame, title: str) -> Chart:
    moves = (
        estimates.group_by("area")
        .agg(move=pl.col("share").last() - pl.col("share").first())
        .sort("move", "area")["area"]
    )
    picked = moves.gather(np.unique(np.linspace(0, len(moves) - 1, MOST_PANELS).astype(int)))
    paths = {rows["area_name"][0] or rows["area"][0]: rows for rows in (estimates.filter(area=area) for area in picked)}
    caption = "From the area that fell most to the one that rose most. The band is the interval."
    return panels(title, caption, paths, "Period", "Share", _path)


def _series(study: Reported) -> Iterator[Chart]:
    """For the cell that moved the most people."""
    moves = study.estimates.group_by("area", "stratum", "category").agg(
        pl.col("estimate").last() - pl.col("estimate").first()
    )
    sizes = moves.group_by("stratum", "category").agg(pl.col("estimate").abs().sum().round())
    stratum, category, _ = sizes.sort("estimate", "stratum", "category").row(-1)
    rows = study.estimates.filter(pl.col("stratum").eq_missing(stratum), category=category)
    yield _paths_of_areas(rows, f"The paths of some areas: {', '.join(filter(None, (category, stratum)))}")


def _closure(study: Reported) -> Iterator[Chart]:
    def finish(axes: Axes) -> None:
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.set(xlabel="Estimate without the closing census, less that census")
        if study.settings.is_proportion:
            as_percent(axes.xaxis)

    errors = study.diagnostics.filter(statistic="error_of_closure").with_columns(pl.col("category").fill_null("Share"))
    if summaries := five_numbers(errors, "category", "value"):
        yield boxes("The error of closure", f"{_BOX} Lines run to the 5th and 95th percentiles.", summaries, finish)


def _proportions(study: Reported) -> Iterator[Chart]:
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

    if study.settings.is_proportion:
        yield _paths_of_areas(study.estimates, "The paths of some areas")
    scores = study.diagnostics.filter(statistic="share_rmse")
    if scores.height:
        yield chart(
            "Errors against the true figures", "Lower is better. The published method is in black.", 4.2, errors
        )


def _undercount(study: Reported) -> Iterator[Chart]:
    def rates(figure: Figure) -> None:
        axes = figure.add_subplot(xlabel="Counted, as a share of the estimate")
        axes.plot(covered["value"], range(covered.height), "o", color=INK, markersize=4)
        axes.set_yticks(range(covered.height), covered["category"].to_list(), fontsize=9 if covered.height < 15 else 7)
        axes.grid(axis="y", color="#eef1f4")
        as_percent(axes.xaxis)

    def against_zero(axes: Axes, rows: pl.DataFrame) -> None:
        axes.scatter(rows["x"], rows["y"], s=9, color=INK, alpha=0.6, linewidths=0)
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set_yscale("symlog", linthresh=10)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))

    def percent(axes: Axes) -> None:
        as_percent(axes.xaxis)

    statistics = study.diagnostics
    covered = (
        statistics.filter(statistic="coverage_rate").drop_nulls("category").sort("value").head(MOST_BOXES).reverse()
    )
    if covered.is_empty():
        return
    yield chart(
        "Whom the census missed",
        "The census count over the estimated population, by category.",
        max(2.4, 1 + 0.13 * covered.height),
        rates,
    )
    scores = statistics.filter(statistic="bic")
    local = scores.filter(method="local_fixed").select("area", "stratum", x="value")
    pairs = (
        scores.filter(method="synthetic")
        .join(local, on=["area", "stratum"], nulls_equal=True)
        .with_columns(y=pl.col("value") - pl.col("x"))
    )
    names = {"collapsed": "Grouped categories", "full": "All categories"}
    if groups := {names[str(key)]: rows for (key,), rows in pairs.partition_by("term", as_dict=True).items()}:
        caption = (
            "Each dot is one stratum of an estimation area. "
            "Lower BIC is better, so above the line local effects are worth having."
        )
        yield panels(
            "Do areas need their own effects?",
            caption,
            groups,
            "BIC with local effects",
            "Synthetic BIC less that",
            against_zero,
        )
    for name, title in (("relative_bias", "Bias"), ("rrmse", "Error")):
        if summaries := five_numbers(
            statistics.filter(pl.col("category").is_null(), statistic=name).with_columns(
                pl.col("method").replace({name: one.title for name, one in study.settings.known_methods().items()})
            ),
            "method",
            "value",
        ):
            yield boxes(
                f"{title} of area totals in simulated censuses",
                f"Relative to the true total. {_BOX}",
                summaries,
                percent,
            )
