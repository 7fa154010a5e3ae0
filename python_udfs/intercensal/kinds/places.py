"""A study's groups, centres and covariates as arrays."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Floats, Integers
from intercensal.kernels.hierarchical import Posterior
from intercensal.kernels.hierarchical.places import Places, on_sphere
from intercensal.kernels.intervals import Estimand
from intercensal.kernels.replicates import Amended, Job
from intercensal.kinds.grid import Grid, positions, sorted_labels
from intercensal.kinds.results import Results
from intercensal.settings import Study


def to_places(grid: Grid, levels: Iterable[str], centres: pl.DataFrame) -> Places:
    points = None
    if centres.height:
        x, y = (grid.array(centres, axis, fill=np.nan)[0, 0] for axis in ("x", "y"))
        points = on_sphere(x, y) if centres["in_degrees"][0] else np.column_stack([x, y])
    return Places({level: _groups(grid, level) for level in levels}, points)


class _Drawn(Job, Protocol):
    @property
    def posteriors(self) -> Sequence[Posterior]: ...


class _Figures(Protocol):
    @property
    def results(self) -> Results: ...

    @property
    def settings(self) -> Study: ...

    @property
    def grid(self) -> Grid: ...

    def estimands(self, cells: Floats) -> list[Estimand]: ...

    def levels(self, cells: Floats) -> list[str | None]: ...


def job_for(figures: _Figures, cells: Floats, places: Places, make: Callable[[Places, list[Estimand]], _Drawn]) -> Job:
    """The replicates behind the intervals of these cells, from a model that knows these places.

    The areas of a larger area change together, whether or not `nesting` says so. The totals of such a level of
    `roll_up` therefore take their intervals from a second model, which has an effect for it.
    """
    estimands, levels = figures.estimands(cells), figures.levels(cells)
    wanted = [level for level in figures.settings.larger_levels() if level != "all" and level not in places.groups]
    further = {level: _groups(figures.grid, level) for level in wanted}
    numbers = [number for number, level in enumerate(levels) if level in further]
    job = make(places, estimands)
    figures.results.has_places = any(one.model.places for one in job.posteriors)
    if not numbers:
        return job
    wider = replace(places, groups=places.groups | further)
    return Amended(job, make(wider, [estimands[number] for number in numbers]), numbers)


def _groups(grid: Grid, level: str) -> Integers:
    rows = grid.lookup.filter(pl.col("label").is_not_null(), level=level)
    groups = np.full(len(grid.areas), -1)
    groups[positions(rows["area"], grid.areas)] = positions(rows["label"], sorted_labels(rows["label"]))
    return groups


@dataclass(frozen=True)
class CovariateValues:
    """`values` is (covariate, layer, area), in the order of the study's `use`."""

    names: list[str]
    values: Floats

    @classmethod
    def of(cls, grid: Grid, rows: pl.DataFrame) -> "CovariateValues":
        """Layers are periods, if those are the grid's cells."""
        parts = sorted(rows.partition_by("term"), key=lambda part: part["position"][0])
        layers = len(grid.cells) if grid.cells.name == "period" else 1
        values = np.array([grid.array(part, "value")[0] for part in parts]).reshape(-1, layers, len(grid.areas))
        return cls([part["term"][0] for part in parts], values)

    def without(self, numbers: Iterable[int]) -> "CovariateValues":
        kept = sorted(set(range(len(self.names))) - set(numbers))
        return CovariateValues([self.names[number] for number in kept], self.values[kept])
