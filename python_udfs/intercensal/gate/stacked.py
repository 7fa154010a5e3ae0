"""Lays a stack, which is a study's releases under one rule, out as the one table that their readers can put together.

A *figure* is a cell or a total. It is the same figure in every release that has its labels. A *sum* is what a figure
adds up in one release, so a total whose areas have changed has several. A *margin* is all the figures of one level that
sum over the same axes. Figures are numbered margin by margin, starting with the cells.

The *axes* are the stratum and the category, or each of its dimensions. A margin *keeps* the axes that it does not sum
over. A *place* is an area or a larger area. Areas that were merged or split between releases are *tied*, and count as
one. The search protects a figure by finding a change to the cells that *moves* it, and no published sum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import polars as pl
from scipy.sparse import csr_array, eye_array, vstack

from intercensal.kernels.arrays import Flags, Floats, Integers
from intercensal.kernels.suppression import Sensitive, SuppressionTable

# What it costs to let a sum move that nobody is shown. A published figure costs 1 to 1.5.
_UNPUBLISHED = 1e-3


@dataclass(frozen=True)
class SummedFigures:
    """A margin: the figures of one level that keep these axes and sum over the others. The cells have no level."""

    level: str | None
    kept: tuple[str, ...]


@dataclass(frozen=True)
class Stacked:
    """The figures of a stack, as the arrays that the search for further cells to withhold takes.

    `rows` are the rows of stack_figures.sql, with the area or larger area in `place` and a column for each of the
    `axes`. `homes` gives the `place` that each `area` lies in, by `release` and `level`. `given` are the margins that
    readers may have anyway. For averages, `weights` has the `population` by `area` and `layer`, which numbers the
    releases and periods. It is empty where weights do not matter.
    """

    rows: pl.DataFrame
    axes: tuple[str, ...]
    homes: pl.DataFrame
    given: frozenset[SummedFigures]
    weights: pl.DataFrame

    @cached_property
    def table(self) -> SuppressionTable:
        """The table to protect: how far each cell can fall, its sums, and the cost of withholding each figure."""
        room = np.full(prod(self._shape), np.nan)
        # A cell's room is how far it can fall, in the release where that is least. It stays NaN if no release has it.
        np.fmin.at(room, self._cell_figures, self._cells["room"].to_numpy())
        sizes = np.log1p(np.maximum(self._largest("size"), 0.0))
        costs = np.where(self.having("is_published"), 1 + 0.5 * sizes / max(sizes.max(), 1e-9), _UNPUBLISHED)
        sums, figures = self._sums
        return SuppressionTable(room.reshape(self._shape), sums, self._revealing[figures], costs, self._groups)

    @cached_property
    def figures(self) -> Integers:
        """The number of the figure that each row belongs to."""
        return self._figures_in(self._margins_of_rows)

    def having(self, column: str) -> Flags:
        """Return, for each figure, whether this column is true or positive in any of its rows."""
        return self._largest(column) > 0

    @cached_property
    def sensitive(self) -> Sensitive:
        """The sums that must be protected, each with its protection level and its cell that can fall most."""
        levels = self._largest("protection_level")[self._figure_of_sum]
        sums = np.flatnonzero(levels > 0)
        entries = self.table.sums[sums].tocoo()
        # Within each sum, the cell with the most room comes first.
        order = np.lexsort((-self.table.room.flat[entries.col], entries.row))
        found, first = np.unique(entries.row[order], return_index=True)
        return Sensitive(sums[found], entries.col[order[first]].astype(np.intp), levels[sums[found]])

    def figures_of(self, sensitive: Sensitive) -> Integers:
        """Return the number of the figure that each of these sums belongs to."""
        return self._figure_of_sum[sensitive.sums]

    @property
    def is_given(self) -> Flags:
        """For each sum, whether it is in a margin that readers may have anyway."""
        is_given = np.zeros(self._count, dtype=bool)
        for margin in self._given_margins:
            is_given[self._spans[margin]] = True
        return is_given[self._figure_of_sum]

    @property
    def is_empty(self) -> Flags:
        """For each sum, whether it is a cell that has nobody in any release."""
        has_people = np.zeros(self._count, dtype=bool)
        has_people[self._cell_figures[~self._cells["is_empty"].to_numpy()]] = True
        return ~has_people[self._figure_of_sum] & (self._figure_of_sum < prod(self._shape))

    @cached_property
    def is_unplaced(self) -> Flags:
        """For each figure, whether it is a total whose areas are unknown, or that holds only some of a tied group.

        Such a total cannot be written as a sum of cells, so the search cannot allow for it, and it must be withheld.
        """
        # Tied areas share one label, so a tied group that straddles larger areas lies in several places of a level.
        counts = self.homes.with_columns(places=pl.col("place").n_unique().over("release", "level", "area"))
        whole = counts.group_by("release", "level", "place").agg(is_whole=(pl.col("places") == 1).all())
        rows = self.rows.join(whole, on=["release", "level", "place"], how="left", maintain_order="left")
        is_unplaced = np.zeros(self._count, dtype=bool)
        is_unplaced[self.figures[(rows["level"].is_not_null() & ~rows["is_whole"].fill_null(False)).to_numpy()]] = True
        return is_unplaced

    @cached_property
    def _cells(self) -> pl.DataFrame:
        return self.rows.filter(pl.col("level").is_null())

    @cached_property
    def _cell_figures(self) -> Integers:
        return self.figures[self.rows["level"].is_null().to_numpy()]

    @cached_property
    def _labels(self) -> dict[str, pl.Series]:
        """The sorted labels of each axis."""
        return {axis: self._cells[axis].unique().sort() for axis in self.axes}

    @cached_property
    def _places(self) -> dict[str | None, pl.Series]:
        """The sorted places of each level. Those of the cells, whose level is None, are the areas."""
        areas = self._cells["place"].unique().sort()
        larger = pl.concat([self.rows.select("level", "place"), self.homes.select("level", "place")]).drop_nulls()
        found = larger.unique().sort("place").partition_by("level", as_dict=True)
        return {**{str(level): rows["place"] for (level,), rows in found.items()}, None: areas, "area": areas}

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return len(self._places[None]), *map(len, self._labels.values())

    def _margin(self, level: str | None, kept: tuple[str, ...]) -> SummedFigures:
        """Return the margin that keeps these axes. An axis with a single label always counts as kept."""
        return SummedFigures(level, tuple(axis for axis in self.axes if axis in kept or len(self._labels[axis]) == 1))

    @cached_property
    def _margins_of_rows(self) -> list[tuple[SummedFigures, pl.DataFrame]]:
        """Each margin with its rows, whose positions in `rows` are in the column `index`."""
        is_kept = {f"by {axis}": pl.col(axis).is_not_null() for axis in self.axes}
        parts = self.rows.with_row_index().with_columns(**is_kept).partition_by("level", *is_kept, as_dict=True)
        margins = []
        for (level, *flags), rows in parts.items():
            kept = tuple(axis for axis, keeps in zip(self.axes, flags, strict=True) if keeps)
            margins.append((self._margin(level, kept), rows))
        return margins

    @cached_property
    def _margins_of_shares(self) -> list[tuple[SummedFigures, pl.DataFrame]]:
        """The rows that have a share, under the margin that the share reveals: the sum over the categories."""
        stratum_axis = self.axes[0]
        margins = []
        for margin, rows in self._margins_of_rows:
            shares = rows.filter("has_share")
            if shares.height:
                kept = (stratum_axis,) if stratum_axis in margin.kept else ()
                margins.append((self._margin(margin.level or "area", kept), shares))
        return margins

    @cached_property
    def _given_margins(self) -> set[SummedFigures]:
        """The margins that readers may have anyway.

        Each category's overall sum is among them, because another release or study is likely to give it.
        """
        given = {*self.given, SummedFigures("all", self.axes)}
        margins = {self._margin(margin.level, margin.kept) for margin in given}
        same_as_cells = SummedFigures("area", self.axes)
        return {margin for margin in margins if margin.level in self._places and margin != same_as_cells}

    @cached_property
    def _spans(self) -> dict[SummedFigures, slice]:
        """The range of numbers that each margin's figures have. The cells come first."""
        margins = {margin for margin, _ in self._margins_of_rows + self._margins_of_shares} | self._given_margins
        spans, start = {}, 0
        for margin in sorted(margins, key=lambda margin: (margin.level is not None, margin.level, margin.kept)):
            size = len(self._places[margin.level]) * prod(len(self._labels[axis]) for axis in margin.kept)
            spans[margin], start = slice(start, start + size), start + size
        return spans

    @property
    def _count(self) -> int:
        """The number of figures."""
        return max(span.stop for span in self._spans.values())

    def _numbered(self, margin: SummedFigures, places: Integers, labels: dict[str, Integers]) -> Integers:
        """Return the numbers, counted from the start of the margin, of the figures with these places and labels."""
        shape = len(self._places[margin.level]), *(len(self._labels[axis]) for axis in margin.kept)
        return np.asarray(np.ravel_multi_index((places, *(labels[axis] for axis in margin.kept)), shape))

    def _figures_in(self, margins: list[tuple[SummedFigures, pl.DataFrame]]) -> Integers:
        """Return, for each row, the number of its figure in the margin that it is listed under, or else -1."""
        figures = np.full(self.rows.height, -1)
        for margin, rows in margins:
            labels = {axis: _positions(rows[axis], self._labels[axis]) for axis in margin.kept}
            numbers = self._numbered(margin, _positions(rows["place"], self._places[margin.level]), labels)
            figures[rows["index"].to_numpy()] = self._spans[margin].start + numbers
        return figures

    def _largest(self, column: str) -> Floats:
        """Return, for each figure, the largest value of this column in its rows, and at least 0."""
        found = np.zeros(self._count)
        np.maximum.at(found, self.figures, self.rows[column].cast(pl.Float64).fill_null(0.0).to_numpy())
        return found

    @cached_property
    def _revealing(self) -> csr_array:
        """A (figure, figure) matrix, which is 1 where the second is the first itself, or a share of it."""
        wholes = self._figures_in(self._margins_of_shares)
        pairs = wholes[wholes >= 0], self.figures[wholes >= 0]
        shares = csr_array((np.ones(len(pairs[0])), pairs), shape=(self._count, self._count))
        return csr_array((shares + eye_array(self._count)) > 0, dtype=float)

    @cached_property
    def _sums(self) -> tuple[csr_array, Integers]:
        """A (sum, cell) matrix of each cell's weight in each sum, and the number of the figure that each sum is."""
        size = prod(self._shape)
        parts, figures = [csr_array(eye_array(size))], [np.arange(size)]
        layouts = list(self._layouts())
        for margin, span in list(self._spans.items())[1:]:
            seen = set()
            for cells, places, weights in layouts:
                if margin.level not in places:
                    continue
                # Releases with the same cells and the same larger areas have the same sums.
                key = (cells.tobytes(), places[margin.level].tobytes())
                if key in seen:
                    continue
                seen.add(key)
                areas, *labels = np.unravel_index(cells, self._shape)
                # The place of each cell's area. A cell with -1 lies in none, and is in no sum of this margin.
                homes = places[margin.level][areas]
                rows = self._numbered(margin, np.maximum(homes, 0), dict(zip(self.axes, labels, strict=True)))
                for area_weights in weights:
                    entries = area_weights[areas][homes >= 0], (rows[homes >= 0], cells[homes >= 0])
                    parts.append(csr_array(entries, shape=(span.stop - span.start, size)))
                    figures.append(np.arange(span.start, span.stop))
        return csr_array(vstack(parts, format="csr")), np.concatenate(figures)

    @property
    def _figure_of_sum(self) -> Integers:
        return self._sums[1]

    def _layouts(self) -> Iterator[tuple[Integers, dict[str | None, Integers], list[Floats]]]:
        """Yield, for each release, its cells, each area's place at each level, and the weights of areas in its sums."""
        weights = self._area_weights()
        for (release,), homes in self.homes.partition_by("release", as_dict=True).items():
            cells = np.unique(self._cell_figures[(self._cells["release"] == release).to_numpy()])
            yield cells, self._places_of_areas(homes), weights

    def _places_of_areas(self, homes: pl.DataFrame) -> dict[str | None, Integers]:
        """Return, for each level, the position of the place that each area lies in, or -1 if it lies in none."""
        found: dict[str | None, Integers] = {}
        for (level,), rows in homes.sort("level").partition_by("level", as_dict=True).items():
            found[level] = np.full(self._shape[0], -1)
            areas = _positions(rows["area"], self._places[None])
            found[level][areas] = _positions(rows["place"], self._places[level])
        return found

    def _area_weights(self) -> list[Floats]:
        """Return each distinct set of weights that the areas have in sums. For counts there is one set, of ones.

        An area's weights are relative to its lowest, so a change to its cell stands for a change to its average times
        its population.
        """
        relative = self.weights.with_columns(pl.col("population") / pl.col("population").min().over("area"))
        layers = []
        for rows in relative.filter(pl.col("area").is_in(self._places[None].implode())).partition_by("layer"):
            layers.append(np.ones(self._shape[0]))
            layers[-1][_positions(rows["area"], self._places[None])] = rows["population"].to_numpy()
        return list(np.unique(layers, axis=0)) if layers else [np.ones(self._shape[0])]

    @property
    def _groups(self) -> list[Integers]:
        """Each area's group, for each distinct way of grouping the areas, from the finest to the coarsest.

        The finest puts together the areas that share all their larger areas. The others are the levels.
        """
        layouts = (self._places_of_areas(homes) for homes in self.homes.sort("release").partition_by("release"))
        levels = [places for layout in layouts for level, places in layout.items() if level != "area"]
        finest = np.unique(np.stack(levels, axis=1), axis=0, return_inverse=True)[1].ravel()
        distinct = {}
        for places in (finest, *levels):
            _, first, groups = np.unique(places, return_index=True, return_inverse=True)
            distinct[first[groups].tobytes()] = groups
        return sorted(distinct.values(), key=lambda groups: -groups.max())


def _positions(labels: pl.Series, known: pl.Series) -> Integers:
    """Return each label's position in `known`, which is sorted. On an axis of one label, a null is that label."""
    if len(known) <= 1:
        return np.zeros(len(labels), dtype=np.intp)
    return known.search_sorted(labels.fill_null("")).to_numpy().astype(np.intp)
