"""What the hierarchical model knows of where the areas are, as arrays: their groups, centres and covariates."""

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
from intercensal.kinds.figures import Figures
from intercensal.kinds.grid import Grid, positions, sorted_labels


def to_places(grid: Grid, levels: Iterable[str], centres: pl.DataFrame) -> Places:
    """Each area's group at each of the levels, and its centre if the study has any."""
    points = None
    if centres.height:
        x, y = (grid.array(centres, axis, fill=np.nan)[0, 0] for axis in ("x", "y"))
        points = on_sphere(x, y) if centres["in_degrees"][0] else np.column_stack([x, y])
    return Places({level: _group_numbers(grid, level) for level in levels}, points)


def _group_numbers(grid: Grid, level: str) -> Integers:
    """The number of each area's group at a level, with -1 for an area that is in none."""
    rows = grid.lookup.filter(pl.col("label").is_not_null(), level=level)
    groups = np.full(len(grid.areas), -1)
    groups[positions(rows["area"], grid.areas)] = positions(rows["label"], sorted_labels(rows["label"]))
    return groups


class PosteriorJob(Job, Protocol):
    """Replicates that are drawn from posteriors of the hierarchical model."""

    @property
    def posteriors(self) -> Sequence[Posterior]: ...


def replicates_with_places(
    figures: Figures, places: Places, make_job: Callable[[Places, list[Estimand]], PosteriorJob]
) -> Job:
    """The replicates behind the figures' intervals. `make_job` draws them from a model that has the given places.

    The areas of a larger area change together, whether or not `nesting` says so. The totals of a level of `roll_up`
    that the model lacks therefore take their intervals from a second model, which has an effect for that level.
    """
    estimands = figures.estimands
    job = make_job(places, estimands)
    figures.results.has_places = any(posterior.model.places for posterior in job.posteriors)
    lacking = [level for level in figures.settings.larger_levels() if level != "all" and level not in places.groups]
    numbers = [number for number, level in enumerate(figures.levels) if level in lacking]
    if not numbers:
        return job
    further_groups = {level: _group_numbers(figures.measured.grid, level) for level in lacking}
    more_places = replace(places, groups=places.groups | further_groups)
    return Amended(job, make_job(more_places, [estimands[number] for number in numbers]), numbers)


@dataclass(frozen=True)
class CovariateValues:
    """A study's covariates, in the order of its setting `use`. `values` is (covariate, period, area)."""

    names: list[str]
    values: Floats

    @classmethod
    def of(cls, grid: Grid, rows: pl.DataFrame) -> "CovariateValues":
        """From a row for each covariate and area. The axis of periods has length 1 unless the grid is by period."""
        by_covariate = sorted(rows.partition_by("term"), key=lambda part: part["position"][0])
        periods = len(grid.cells) if grid.cells.name == "period" else 1
        values = np.array([grid.array(part, "value")[0] for part in by_covariate])
        return cls([part["term"][0] for part in by_covariate], values.reshape(-1, periods, len(grid.areas)))

    def without(self, numbers: Iterable[int]) -> "CovariateValues":
        """The covariates other than those at these positions."""
        kept = sorted(set(range(len(self.names))) - set(numbers))
        return CovariateValues([self.names[number] for number in kept], self.values[kept])
