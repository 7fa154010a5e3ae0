"""A coverage study's rows as the kernels' arrays."""

import numpy as np
import polars as pl

from intercensal.common.problems import RefusalError
from intercensal.kernels.coverage.corrections import Supplied
from intercensal.kernels.coverage.sample import CoverageSurvey, Frame
from intercensal.kinds.grid import Grid, positions, sorted_labels


def to_survey(grid: Grid, census: pl.DataFrame, clusters: pl.DataFrame) -> CoverageSurvey:
    """The census's counts, and the survey's as (category, cluster).

    `clusters` has a row for each cluster and category.
    """
    each_cluster = clusters.unique("cluster").sort("cluster")
    strata, areas = positions(each_cluster["stratum"], grid.strata), positions(each_cluster["area"], grid.areas)
    category_groups = census.unique("category").sort("category")["category_group"]
    frame = Frame(
        strata=len(grid.strata),
        category_groups=positions(category_groups, sorted_labels(category_groups)),
        estimation_areas=grid.groups("estimation_area")[1],
        # A unit is one stratum of one area.
        cluster_units=strata * len(grid.areas) + areas,
    )
    index = positions(clusters["category"], grid.cells), positions(clusters["cluster"], each_cluster["cluster"])
    columns = ["counted", "estimated", "matched", "surveyed"]
    arrays = np.zeros((len(columns), len(grid.cells), each_cluster.height))
    arrays[:, *index] = clusters.select(columns).to_numpy().T
    return CoverageSurvey(frame, grid.array(census, "count"), *arrays)


def supplied_correction(grid: Grid, supplied: pl.DataFrame, setting: str, neutral: float) -> Supplied:
    """The rates that the user gave under `setting`, with their errors.

    Without any, the `neutral` rate, which corrects nothing. The rates may vary by any of stratum, category and area,
    and must then be given for every combination.
    """
    rows = supplied.filter(setting=setting)
    if rows.is_empty():
        return Supplied.exactly(neutral)
    axes = (grid.strata, grid.cells, grid.areas)
    keys = {axis.name for axis in axes if (rows[axis.name] != "").any()}
    if "stratum" in keys and grid.strata[0] == "":
        raise RefusalError("label_mismatch", "is by stratum, but the census has no strata.", input=setting)
    rows = rows.filter((pl.col("area") == "") | pl.col("area").is_in(grid.areas.implode()))
    index = tuple(
        positions(rows[axis.name], axis) if axis.name in keys else np.zeros(rows.height, int) for axis in axes
    )
    rates, errors = np.full((2, *(len(axis) if axis.name in keys else 1 for axis in axes)), np.nan)
    rates[index], errors[index] = rows.select(pl.coalesce("rate", "odds_ratio"), "standard_error").to_numpy().T
    gaps = np.argwhere(np.isnan(rates)).tolist()
    if gaps:
        cell = [f'{axis.name} "{axis[k]}"' for axis, k in zip(axes, gaps[0], strict=True) if axis.name in keys]
        raise RefusalError(
            "label_mismatch",
            f"has no row for the {', '.join(cell)}. Give every cell one, with {neutral:g} for no correction.",
            input=setting,
        )
    return Supplied(rates, errors)
