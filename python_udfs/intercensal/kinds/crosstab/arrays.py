"""A crosstab study's rows as arrays of (*dimensions, area)."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import polars as pl

from intercensal.common.problems import RefusalError
from intercensal.kernels.arrays import Floats
from intercensal.kernels.crosstab.samples import Sample
from intercensal.kernels.inherited import Shift, in_logs
from intercensal.kinds.grid import Grid, positions, sorted_labels
from intercensal.kinds.inherited import InputDraws
from intercensal.settings import Crosstab
from intercensal.warehouse.definitions import label_separator


@dataclass(frozen=True)
class CrosstabLayout:
    """The labels of each of a crosstab's dimensions, and a grid whose categories are all their combinations.

    In the rows that it reads, `labels` lists a label for each dimension, with '' for one that the input lacks, and
    `area` is an area or a larger area, as `level` says.
    """

    dimensions: list[pl.Series]
    grid: Grid

    @classmethod
    def of(cls, settings: Crosstab, areas: pl.DataFrame, tables: pl.DataFrame) -> "CrosstabLayout":
        """The layout of the labels in the study's input `tables`."""
        cells = tables["labels"].unique()
        dimensions = [
            sorted_labels(cells.list.get(number).replace("", None)).rename(str(name))
            for number, name in enumerate(settings.dimensions)
        ]
        if empty := [dimension.name for dimension in dimensions if dimension.is_empty()]:
            raise RefusalError(
                "missing_column",
                f'dimensions names "{empty[0]}", but no margin, sample or initial table has that column.',
            )
        categories = pl.Series("category", [label_separator().join(cell) for cell in product(*dimensions)])
        return cls(dimensions, Grid(pl.Series("stratum", [""]), categories, sorted_labels(areas["area"]), areas))

    def array(self, rows: pl.DataFrame, level: str) -> Floats:
        """The rows' counts added up by the areas of a level, with length 1 on the dimensions that the rows lack."""
        areas, _ = self.grid.groups(level)
        is_given = [label != "" for label in rows["labels"][0]]
        if level != "all":
            rows = rows.filter(pl.col("area").is_in(areas.implode()))
        nowhere = np.zeros(rows.height, dtype=np.int64)
        shape, index = [], []
        for number, labels in enumerate(self.dimensions):
            shape.append(len(labels) if is_given[number] else 1)
            index.append(positions(rows["labels"].list.get(number), labels) if is_given[number] else nowhere)
        index.append(nowhere if level == "all" else positions(rows["area"], areas))
        array, counts = np.zeros([*shape, len(areas)]), rows["count"].to_numpy()
        # In a fixed order, so that sums of fractions repeat to the last bit.
        order = np.argsort(counts, kind="stable")
        np.add.at(array, tuple(along_axis[order] for along_axis in index), counts[order])
        return array

    def by_area(self, rows: pl.DataFrame) -> Floats:
        """One input's table for each area, which is its larger area's if it has a level.

        A national table stays single.
        """
        level = rows["level"][0]
        array = self.array(rows, level)
        return array if level == "all" else array.take(self.grid.groups(level)[1], -1)

    def samples(self, rows: pl.DataFrame) -> dict[str, Sample]:
        """The samples of each level, added together."""
        return {
            level: Sample(self.array(rows.filter(level=level), level), self.grid.groups(level)[1])
            for level in sorted_labels(rows["level"])
        }

    def input_draws(self, draws: pl.DataFrame, name: str, level: str) -> tuple[InputDraws, list[pl.Series]]:
        """An input's rows of stg_draws with a column for each dimension, and the axes to read them along."""
        # The columns are numbered, because a dimension may have the name of another column.
        names = [f"label {number}" for number in range(len(self.dimensions))]
        columns = {column: pl.col("labels").list.get(number) for number, column in enumerate(names)}
        axes = [labels.rename(column) for labels, column in zip(self.dimensions, names, strict=True)]
        return InputDraws(InputDraws.of(draws, name).rows.with_columns(**columns)), [*axes, self.grid.groups(level)[0]]

    def errors_of_logs(self, draws: pl.DataFrame, name: str, level: str) -> Shift | None:
        """The inherited errors in the logs of an input's whole table, for each area. None if the input is exact."""
        given, axes = self.input_draws(draws, name, level)
        errors = given.errors(axes)
        if errors is None:
            return None
        return Shift(in_logs(given.figures(axes), errors).take(self.grid.groups(level)[1], -1))


def as_cells(table: Floats) -> Floats:
    """A table of (*dimensions, area) as (1, category, area), with a category for each combination of labels."""
    return table.reshape(1, -1, table.shape[-1])
