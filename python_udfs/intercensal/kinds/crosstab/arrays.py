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
class Layout:
    """Rows have `labels`, one per dimension and '' for one that they lack, and `area`, a label of their `level`."""

    dimensions: list[pl.Series]
    grid: Grid

    @classmethod
    def of(cls, settings: Crosstab, areas: pl.DataFrame, tables: pl.DataFrame) -> "Layout":
        labels = tables["labels"].unique()
        dimensions = [
            sorted_labels(labels.list.get(k).replace("", None)).rename(str(name))
            for k, name in enumerate(settings.dimensions)
        ]
        for dimension in dimensions:
            if dimension.is_empty():
                raise RefusalError(
                    "missing_column",
                    f'dimensions names "{dimension.name}", but no margin, sample or initial table has that column.',
                )
        cells = pl.Series("category", [label_separator().join(cell) for cell in product(*dimensions)])
        return cls(dimensions, Grid(pl.Series("stratum", [""]), cells, sorted_labels(areas["area"]), areas))

    def array(self, rows: pl.DataFrame, level: str) -> Floats:
        """Counts added up by the labels of a level, with length 1 on dimensions that the rows lack."""
        places, _ = self.grid.groups(level)
        kept = [label != "" for label in rows["labels"][0]]
        if level != "all":
            rows = rows.filter(pl.col("area").is_in(places.implode()))
        index = [
            positions(rows["labels"].list.get(k), labels) if kept[k] else 0 for k, labels in enumerate(self.dimensions)
        ]
        place = np.zeros(rows.height, dtype=np.int64) if level == "all" else positions(rows["area"], places)
        shape = [len(labels) if keep else 1 for labels, keep in zip(self.dimensions, kept, strict=True)]
        array, counts = np.zeros([*shape, len(places)]), rows["count"].to_numpy()
        # In a fixed order, so that sums of fractions repeat to the last bit.
        order = np.argsort(counts, kind="stable")
        np.add.at(array, tuple(np.broadcast_to(k, place.shape)[order] for k in (*index, place)), counts[order])
        return array

    def by_area(self, rows: pl.DataFrame) -> Floats:
        level = rows["level"][0]
        array = self.array(rows, level)
        return array if level == "all" else array.take(self.grid.groups(level)[1], -1)

    def samples(self, rows: pl.DataFrame) -> dict[str, Sample]:
        levels = sorted_labels(rows["level"])
        return {
            level: Sample(self.array(rows.filter(level=level), level), self.grid.groups(level)[1]) for level in levels
        }

    def axes(self, level: str) -> list[pl.Series]:
        """Those of the rows that `drawn` gives."""
        return [*(one.rename(f"label {k}") for k, one in enumerate(self.dimensions)), self.grid.groups(level)[0]]

    def drawn(self, draws: pl.DataFrame, name: str) -> InputDraws:
        labels = {f"label {k}": pl.col("labels").list.get(k) for k in range(len(self.dimensions))}
        return InputDraws(InputDraws.of(draws, name).rows.with_columns(**labels))

    def shift(self, draws: pl.DataFrame, name: str, level: str) -> Shift | None:
        """The errors of the logs of a whole table, for each area."""
        given, axes = self.drawn(draws, name), self.axes(level)
        if (errors := given.errors(axes)) is None:
            return None
        return Shift(in_logs(given.figures(axes), errors).take(self.grid.groups(level)[1], -1))

    def flat(self, table: Floats) -> Floats:
        return table.reshape(1, -1, table.shape[-1])
