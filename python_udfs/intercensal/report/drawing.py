"""A few kinds of chart in one style, each returned as an image that the page can hold."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

INK, PALE, GREY, WARM = "#1f5f8b", "#c9dfee", "#7b8794", "#c2571a"
MOST_PANELS, MOST_BOXES = 6, 36
_WIDTH = 5.4
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "legend.frameon": False,
    # A label with dollar signs is text, not mathematics.
    "text.parse_math": False,
}


@dataclass(frozen=True)
class Chart:
    """A picture with its title and caption. `image` is a PNG in base 64."""

    title: str
    caption: str
    image: str


def chart(title: str, caption: str, height: float, draw: Callable[[Figure], None]) -> Chart:
    """Return the chart that `draw` makes on a figure so many inches high."""
    # A script that the font lacks shows as boxes in the picture. The page's own text is unaffected.
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
        figure = Figure(figsize=(_WIDTH, height), layout="constrained")
        draw(figure)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=170, metadata={"Software": None})
    return Chart(title, caption, base64.b64encode(image.getvalue()).decode())


def short(label: object, most: int = 34) -> str:
    """Return the label in at most `most` characters, by cutting out its middle."""
    text = str(label)
    return text if len(text) <= most else f"{text[: most // 2 - 2]}…{text[-most // 2 :]}"


def panels(
    title: str,
    caption: str,
    groups: Mapping[str, pl.DataFrame],
    x: str,
    y: str,
    draw: Callable[[Axes, pl.DataFrame], None],
) -> Chart:
    """Return a chart with a small plot by `draw` for each of the first few groups. `x` and `y` label the axes."""
    shown = list(groups.items())[:MOST_PANELS]
    across = 2 if len(shown) == 4 else min(3, len(shown))
    down = math.ceil(len(shown) / across)

    def all_panels(figure: Figure) -> None:
        for number, (label, rows) in enumerate(shown):
            axes = figure.add_subplot(down, across, number + 1)
            axes.set_title(short(label, 22))
            axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
            axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            draw(axes, rows)
        figure.supxlabel(x, fontsize=9)
        figure.supylabel(y, fontsize=9)

    return chart(title, caption, 0.6 + (1.6 if down > 1 else 2.4) * down, all_panels)


def against_diagonal(axes: Axes, rows: pl.DataFrame) -> None:
    """Plot the column y against the column x, with the line on which they are equal."""
    axes.scatter(
        rows["x"], rows["y"], s=9, color=INK, alpha=float(np.clip(15 / np.sqrt(rows.height), 0.08, 0.8)), linewidths=0
    )
    middle = float(np.mean(rows["x"].to_numpy()))
    axes.axline((middle, middle), slope=1, color=GREY, linewidth=0.8)


def as_percent(*sides: Any) -> None:
    """Label the ticks of these axes as percentages."""
    for side in sides:
        side.set_major_formatter(FuncFormatter(lambda value, _: f"{round(100 * value, 6):g}%"))


def boxes(
    title: str, caption: str, summaries: Mapping[str, Sequence[float]], finish: Callable[[Axes], object]
) -> Chart:
    """Return a box plot of each label's minimum, quartiles and maximum. `finish` then adjusts the axes."""
    shown = list(summaries.items())[:MOST_BOXES]
    if len(summaries) > MOST_BOXES:
        caption += f" The first {MOST_BOXES} of {len(summaries):,} are shown."

    def draw(figure: Figure) -> None:
        axes = figure.add_subplot()
        statistics = [
            {"label": short(label), **dict(zip(("whislo", "q1", "med", "q3", "whishi"), five, strict=True))}
            for label, five in shown
        ]
        lines = {"color": GREY, "linewidth": 0.8}
        axes.bxp(
            statistics[::-1],
            orientation="horizontal",
            showfliers=False,
            showcaps=False,
            patch_artist=True,
            widths=0.6,
            boxprops={"facecolor": PALE, "edgecolor": INK, "linewidth": 0.8},
            medianprops={"color": INK},
            whiskerprops=lines,
        )
        axes.tick_params(axis="y", length=0, labelsize=9 if len(shown) < 15 else 7)
        finish(axes)

    # A few boxes get more room each than many do.
    roomy, tight = 1.0 + 0.34 * len(shown), 1.4 + 0.13 * max(len(shown), 18)
    return chart(title, caption, max(2.4, min(roomy, tight)), draw)


def five_numbers(rows: pl.DataFrame, label: str, value: str) -> dict[str, list[float]]:
    """Return the quartiles of the column `value` for each `label`, between its 5th and 95th percentiles.

    Those stand in for the extremes, so that one wild area does not set the scale.
    """
    groups = rows.drop_nulls(value).partition_by(label, as_dict=True)
    return {
        str(key): np.quantile(group[value].to_numpy(), [0.05, 0.25, 0.5, 0.75, 0.95]).tolist()
        for (key,), group in groups.items()
    }
