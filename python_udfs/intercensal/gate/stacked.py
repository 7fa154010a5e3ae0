"""Lays the releases of a stack over one another, as the one table that their readers can put together.

A cell or total is one figure, in all the releases that have its labels. Each release adds its own sums.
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
    """The figures of one level that keep these axes and sum over the others. The level of the cells is None."""

    level: str | None
    kept: tuple[str, ...]


@dataclass(frozen=True)
class Stacked:
    """`rows` are those of stack_figures.sql, with the place in `place` and a column for each of the `axes`.

    `homes` has each release's `level`, `area` and `place`. `given` are the margins that readers may have anyway.
    `weights` has a mean's `population` by `layer` and `area`, where those matter.
    """

    rows: pl.DataFrame
    axes: tuple[str, ...]
    homes: pl.DataFrame
    given: frozenset[SummedFigures]
    weights: pl.DataFrame

    @cached_property
    def table(self) -> SuppressionTable:
        room = np.full(prod(self._shape), np.nan)
        np.fmin.at(room, self._cell_figures, self._cells["room"].to_numpy())
        sizes = np.log1p(np.maximum(self._largest("size"), 0.0))
        costs = np.where(self.having("is_published"), 1 + 0.5 * sizes / max(sizes.max(), 1e-9), _UNPUBLISHED)
        sums, figures = self._sums
        return SuppressionTable(room.reshape(self._shape), sums, self._revealing[figures], costs, self._groups)

    @cached_property
    def figures(self) -> Integers:
        """The figure of each row."""
        return self._figures_in(self._margins_of_rows)

    def having(self, column: str) -> Flags:
        """The figures of which any row has it."""
        return self._largest(column) > 0

    @cached_property
    def sensitive(self) -> Sensitive:
        """Each sum that is a sensitive figure, with the one of its cells that has most room."""
        levels = self._largest("protection_level")[self._sums[1]]
        sums = np.flatnonzero(levels > 0)
        entries = self.table.sums[sums].tocoo()
        order = np.lexsort((-self.table.room.flat[entries.col], entries.row))
        found, first = np.unique(entries.row[order], return_index=True)
        return Sensitive(sums[found], entries.col[order[first]].astype(np.intp), levels[sums[found]])

    def figures_of(self, sensitive: Sensitive) -> Integers:
        return self._sums[1][sensitive.sums]

    @property
    def is_given(self) -> Flags:
        """For each sum."""
        is_given = np.zeros(self._count, dtype=bool)
        for margin in self._given_margins:
            is_given[self._spans[margin]] = True
        return is_given[self._sums[1]]

    @property
    def is_empty(self) -> Flags:
        """For each sum, whether it is a cell that has nobody in any release."""
        has_people = np.zeros(self._count, dtype=bool)
        has_people[self._cell_figures[~self._cells["is_empty"].to_numpy()]] = True
        return ~has_people[self._sums[1]] & (self._sums[1] < prod(self._shape))

    @cached_property
    def is_unplaced(self) -> Flags:
        """The totals whose areas are not known, or which hold part of some tied areas. No move could allow for them."""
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
        return {axis: self._cells[axis].unique().sort() for axis in self.axes}

    @cached_property
    def _places(self) -> dict[str | None, pl.Series]:
        areas = self._cells["place"].unique().sort()
        larger = pl.concat([self.rows.select("level", "place"), self.homes.select("level", "place")]).drop_nulls()
        found = larger.unique().sort("place").partition_by("level", as_dict=True)
        return {**{str(level): rows["place"] for (level,), rows in found.items()}, None: areas, "area": areas}

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return len(self._places[None]), *map(len, self._labels.values())

    def _margin(self, level: str | None, kept: tuple[str, ...]) -> SummedFigures:
        """An axis of one label is the same kept or summed over."""
        return SummedFigures(level, tuple(axis for axis in self.axes if axis in kept or len(self._labels[axis]) == 1))

    @cached_property
    def _margins_of_rows(self) -> list[tuple[SummedFigures, pl.DataFrame]]:
        """Each margin with its rows, whose positions are in `index`."""
        is_kept = {f"by {axis}": pl.col(axis).is_not_null() for axis in self.axes}
        parts = self.rows.with_row_index().with_columns(**is_kept).partition_by("level", *is_kept, as_dict=True)
        return [
            (self._margin(level, tuple(axis for axis, by in zip(self.axes, flags, strict=True) if by)), own)
            for (level, *flags), own in parts.items()
        ]

    @cached_property
    def _margins_of_shares(self) -> list[tuple[SummedFigures, pl.DataFrame]]:
        """A share reveals its row's sum over the categories."""
        return [
            (self._margin(margin.level or "area", margin.kept[:1] if self.axes[0] in margin.kept else ()), shares)
            for margin, rows in self._margins_of_rows
            if (shares := rows.filter("has_share")).height
        ]

    @cached_property
    def _given_margins(self) -> set[SummedFigures]:
        """Each category's overall sum is among them, because another release or study is likely to give it."""
        margins = {self._margin(one.level, one.kept) for one in {*self.given, SummedFigures("all", self.axes)}}
        return {one for one in margins if one.level in self._places and one != SummedFigures("area", self.axes)}

    @cached_property
    def _spans(self) -> dict[SummedFigures, slice]:
        """Where each margin's figures are numbered. The cells come first."""
        margins = {margin for margin, _ in self._margins_of_rows + self._margins_of_shares} | self._given_margins
        spans, start = {}, 0
        for margin in sorted(margins, key=lambda one: (one.level is not None, one.level, one.kept)):
            size = len(self._places[margin.level]) * prod(len(self._labels[axis]) for axis in margin.kept)
            spans[margin], start = slice(start, start + size), start + size
        return spans

    @property
    def _count(self) -> int:
        return max(span.stop for span in self._spans.values())

    def _numbered(self, margin: SummedFigures, places: Integers, labels: dict[str, Integers]) -> Integers:
        """Within the margin."""
        shape = len(self._places[margin.level]), *(len(self._labels[axis]) for axis in margin.kept)
        return np.asarray(np.ravel_multi_index((places, *(labels[axis] for axis in margin.kept)), shape))

    def _figures_in(self, margins: list[tuple[SummedFigures, pl.DataFrame]]) -> Integers:
        """For each row, its figure in the margin that it is listed under, or -1."""
        figures = np.full(self.rows.height, -1)
        for margin, rows in margins:
            labels = {axis: _positions(rows[axis], self._labels[axis]) for axis in margin.kept}
            own = self._numbered(margin, _positions(rows["place"], self._places[margin.level]), labels)
            figures[rows["index"].to_numpy()] = self._spans[margin].start + own
        return figures

    def _largest(self, column: str) -> Floats:
        found = np.zeros(self._count)
        np.maximum.at(found, self.figures, self.rows[column].cast(pl.Float64).fill_null(0.0).to_numpy())
        return found

    @cached_property
    def _revealing(self) -> csr_array:
        """(figure, figure): each is revealed by itself, and by the shares of it."""
        wholes = self._figures_in(self._margins_of_shares)
        pairs = wholes[wholes >= 0], self.figures[wholes >= 0]
        shares = csr_array((np.ones(len(pairs[0])), pairs), shape=(self._count, self._count))
        return csr_array((shares + eye_array(self._count)) > 0, dtype=float)

    @cached_property
    def _sums(self) -> tuple[csr_array, Integers]:
        """(sum, cell), and the figure that each sum is."""
        size = prod(self._shape)
        parts, figures = [csr_array(eye_array(size))], [np.arange(size)]
        layouts = list(self._layouts())
        for margin, span in list(self._spans.items())[1:]:
            seen = set()
            for cells, places, weights in layouts:
                if margin.level not in places or (key := (cells.tobytes(), places[margin.level].tobytes())) in seen:
                    continue
                seen.add(key)
                areas, *labels = np.unravel_index(cells, self._shape)
                homes = places[margin.level][areas]
                rows = self._numbered(margin, np.maximum(homes, 0), dict(zip(self.axes, labels, strict=True)))
                for own in weights:
                    entries = own[areas][homes >= 0], (rows[homes >= 0], cells[homes >= 0])
                    parts.append(csr_array(entries, shape=(span.stop - span.start, size)))
                    figures.append(np.arange(span.start, span.stop))
        return csr_array(vstack(parts, format="csr")), np.concatenate(figures)

    def _layouts(self) -> Iterator[tuple[Integers, dict[str | None, Integers], list[Floats]]]:
        """For each release: its cells, each area's place at each level, and the weights of areas in its sums."""
        weights = self._area_weights()
        for (release,), homes in self.homes.partition_by("release", as_dict=True).items():
            cells = np.unique(self._cell_figures[(self._cells["release"] == release).to_numpy()])
            yield cells, self._places_of_areas(homes), weights

    def _places_of_areas(self, homes: pl.DataFrame) -> dict[str | None, Integers]:
        """An area that has no place at a level has -1."""
        found: dict[str | None, Integers] = {}
        for (level,), own in homes.sort("level").partition_by("level", as_dict=True).items():
            found[level] = np.full(self._shape[0], -1)
            found[level][_positions(own["area"], self._places[None])] = _positions(own["place"], self._places[level])
        return found

    def _area_weights(self) -> list[Floats]:
        """Each area's is relative to its own lowest, so that a move is one of its total."""
        relative = self.weights.with_columns(pl.col("population") / pl.col("population").min().over("area"))
        layers = []
        for rows in relative.filter(pl.col("area").is_in(self._places[None].implode())).partition_by("layer"):
            layers.append(np.ones(self._shape[0]))
            layers[-1][_positions(rows["area"], self._places[None])] = rows["population"].to_numpy()
        return list(np.unique(layers, axis=0)) if layers else [np.ones(self._shape[0])]

    @property
    def _groups(self) -> list[Integers]:
        """The groups of areas that share all their larger areas, and then those of each level."""
        layouts = (self._places_of_areas(homes) for homes in self.homes.sort("release").partition_by("release"))
        levels = [places for layout in layouts for level, places in layout.items() if level != "area"]
        finest = np.unique(np.stack(levels, axis=1), axis=0, return_inverse=True)[1].ravel()
        distinct = {}
        for places in (finest, *levels):
            _, first, groups = np.unique(places, return_index=True, return_inverse=True)
            distinct[first[groups].tobytes()] = groups
        return sorted(distinct.values(), key=lambda groups: -groups.max())


def _positions(labels: pl.Series, known: pl.Series) -> Integers:
    """`known` is sorted. A null, on an axis of one label, is that label."""
    return known.search_sorted(labels.fill_null("")).to_numpy().astype(np.intp) * (len(known) > 1)
