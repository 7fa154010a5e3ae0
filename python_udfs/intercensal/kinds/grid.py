"""Turns a study's labelled rows into the kernels' arrays of (stratum, cell, area)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from intercensal.common.problems import QUOTING_ADVICE, RefusalError, listed, suggestion
from intercensal.kernels.arrays import Flags, Floats, Integers


def sorted_labels(column: pl.Series) -> pl.Series:
    """The distinct labels, sorted so that arrays and random draws do not depend on the order of the rows."""
    return column.drop_nulls().unique().sort()


def positions(column: pl.Series, labels: pl.Series) -> Integers:
    """The position among `labels` of each value in the column."""
    return column.replace_strict(labels, np.arange(len(labels)), return_dtype=pl.Int64).to_numpy()


@dataclass(frozen=True)
class Grid:
    """The labels along the three axes of a study's arrays. Each axis is named for the column that holds its labels.

    The middle axis, `cells`, is "category" or "period". A study without strata has the one stratum ''.
    """

    strata: pl.Series
    cells: pl.Series
    areas: pl.Series
    # The study's rows of stg_areas: for each area and level, the label of the larger area that it belongs to.
    lookup: pl.DataFrame

    @classmethod
    def of(cls, lookup: pl.DataFrame, cells: pl.Series, strata: pl.Series | None = None) -> "Grid":
        """The grid of the areas in the lookup, and of the distinct labels in the other two columns."""
        strata = pl.Series("stratum", [""]) if strata is None else sorted_labels(strata)
        return cls(strata, sorted_labels(cells), sorted_labels(lookup["area"]), lookup)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.strata), len(self.cells), len(self.areas)

    def array(
        self,
        frame: pl.DataFrame,
        column: str,
        *,
        without: Sequence[str] = (),
        fill: float = 0.0,
        null: float | None = None,
    ) -> Floats:
        """The column as an array, with length 1 on the axes that the frame lacks or `without` names.

        Absent rows take `fill`, and so do null values unless `null` says otherwise.
        """
        axes = (self.strata, self.cells, self.areas)
        kept = {axis.name for axis in axes if axis.name in frame.columns and axis.name not in without}
        array = np.full([len(axis) if axis.name in kept else 1 for axis in axes], fill)
        if frame.height:
            index = tuple(positions(frame[axis.name], axis) if axis.name in kept else 0 for axis in axes)
            array[index] = frame[column].cast(float).fill_null(fill if null is None else null).to_numpy()
        return array

    def groups(self, level: str) -> tuple[pl.Series, Integers]:
        """The labels of a level's larger areas, and the number of each area's. The level "all" is the whole study."""
        if level == "all":
            return pl.Series("area", ["all"]), np.zeros(len(self.areas), dtype=np.int64)
        of_each_area = self.lookup.filter(pl.col("level") == level).sort("area")["label"]
        labels = sorted_labels(of_each_area).rename("area")
        return labels, positions(of_each_area, labels)


def in_stratum(grid: Grid, stratum: int) -> str:
    """The words that name a stratum in a message, or nothing in a study without strata."""
    return f' of the stratum "{grid.strata[stratum]}"' if grid.strata[stratum] else ""


def allowed_cells(
    zeros: Sequence[Mapping[str, list[str]]], axes: Sequence[pl.Series], columns: Mapping[str, str]
) -> Flags:
    """An array over the axes that is false in the cells that the setting `structural_zeros` rules out.

    Each of the `zeros` names axes by their role, or by the user's name for that role in `columns`.
    """
    allowed = np.ones([len(axis) for axis in axes], dtype=bool)
    axis_numbers: dict[str, int] = {}
    for number, axis in enumerate(axes):
        axis_numbers[columns.get(axis.name, axis.name)] = axis_numbers[axis.name] = number
    for zero in zeros:
        chosen = [np.ones(len(axis), dtype=bool) for axis in axes]
        for name, labels in zero.items():
            if name not in axis_numbers:
                advice = suggestion(name, axis_numbers)
                raise RefusalError("invalid_setting", f'structural_zeros names "{name}", which is no axis. {advice}')
            number = axis_numbers[name]
            check_labels("structural_zeros", labels, axes[number])
            chosen[number] &= axes[number].is_in(labels).to_numpy()
        allowed[np.ix_(*chosen)] = False
    return allowed


def check_labels(setting: str, named: Sequence[str], axis: pl.Series, *, every: bool = False) -> None:
    """Refuse a setting that names a label that the axis lacks or, with `every`, that leaves one of its labels out."""
    known = axis.to_list()
    if unknown := sorted(set(named) - set(known)):
        raise RefusalError(
            "unmatched_label",
            f"{setting} names the {axis.name} {listed(unknown)}, which the study lacks. "
            f"{suggestion(unknown[0], known, 12)} {QUOTING_ADVICE}",
        )
    if every and (omitted := sorted(set(known) - set(named))):
        raise RefusalError(
            "invalid_setting", f"{setting} has no value for the {axis.name} {listed(omitted)}. Give one for each."
        )
