"""Secondary suppression: withholds further figures until none that a rule withholds can be narrowed down.

It works on one stack at a time. A stack is a study's releases under one rule, which are protected as one table.
A figure is a cell, whose `level` is null, or a total. A sensitive figure is one that the rule itself withholds. Tied
labels are those that were merged, split or renamed between releases. `homes` gives the place that each area lies in.
"""

import json

import duckdb
import polars as pl

from intercensal.gate.faults import AuditError
from intercensal.gate.stacked import Stacked, SummedFigures
from intercensal.gate.statements import frame, load, run, select
from intercensal.gate.ties import tied_labels
from intercensal.kernels.arrays import Flags
from intercensal.kernels.suppression import suppress, unprotected
from intercensal.settings import as_stored
from intercensal.warehouse.definitions import label_separator

_LABELS = ("level", "area", "stratum", "category", "period")


def protect(connection: duckdb.DuckDBPyConnection, study: str, stack: int) -> None:
    """Choose the further figures to withhold, add them to the table `withheld`, and mark them in `figures`.

    If a build has already stored a choice that still protects every figure, that choice is only audited. Raises
    AuditError if a figure is left unprotected.
    """
    # A release is settled if a build has stored its choice. Version 1.2, whose rule starts with "[", stored none.
    releases = frame(
        connection,
        "select release, settings, has_dimensions, (study, release) in "
        "(select (study, release) from kept_protections where not starts_with(rule, '[')) as is_settled "
        "from guarded inner join states using (study, release) where stack = $stack order by release",
        stack=stack,
    )
    ties = _ties(connection, stack, releases)
    if ties["area"]:
        tied = pl.DataFrame({"stack": stack, "area": ties["area"].keys(), "tie": ties["area"].values()})
        load(connection, tied, "insert into tied_areas select * from loaded except select * from tied_areas")
    for by_period in _passes(connection, stack):
        stacked = _stacked(connection, study, stack, releases, ties, by_period=by_period)
        wanted = stacked.sensitive
        if not len(wanted):
            continue
        before = stacked.having("was_withheld")
        # To start with: what was withheld before, the sensitive figures, and the totals that are no sum of cells.
        is_withheld = before | stacked.having("protection_level") | stacked.is_unplaced
        is_settled = releases["is_settled"][-1] and (before == is_withheld).all()
        if not is_settled or unprotected(stacked.table, is_withheld, wanted) is not None:
            is_withheld = suppress(stacked.table, is_withheld, wanted, _attempts(stacked, before))
            if unprotected(stacked.table, is_withheld, wanted) is not None:
                raise AuditError(study, releases["release"][-1], "has a withheld figure that is not protected")
        chosen = stacked.rows.filter(is_withheld[stacked.figures] & ~stacked.rows["was_withheld"].to_numpy())
        load(connection, chosen.select(*_LABELS).unique(), f"insert into withheld select {stack}, * from loaded")
    run(connection, "withhold")


def _passes(connection: duckdb.DuckDBPyConnection, stack: int) -> list[bool]:
    """Return the values of `by_period` for which the stack must be protected.

    A small figure is protected with all periods taken as one. An imprecise figure of a series is protected in its
    period alone, which takes a second pass.
    """
    query = """
        select distinct is_imprecise and over_time from figures where stack = $stack and (is_small or is_imprecise)
    """
    needs_periods = frame(connection, query, stack=stack).to_series()
    if needs_periods.is_empty():
        return []
    return [False, True] if needs_periods.any() else [False]


def _attempts(stacked: Stacked, was_withheld: Flags) -> list[tuple[Flags, Flags]]:
    """Return the assumptions about readers under which the search tries to protect figures, the strongest first.

    Each is a pair: the sums that readers are taken to know besides this edition, and the sensitive figures for which
    that is assumed. A figure that an earlier edition withheld must not come to rest on one that the same edition
    showed.
    """
    # For each sum, whether an earlier edition published it, or a share of it.
    is_shown = stacked.table.revealed_by @ (stacked.having("was_shown") & ~was_withheld) > 0
    # For each sensitive sum, whether an earlier edition withheld it, and whether it is a cell. Cells are numbered
    # first.
    is_old = was_withheld[stacked.figures_of(stacked.sensitive)] & is_shown.any()
    is_cell = stacked.sensitive.sums < stacked.table.room.size
    # For each sum, whether it is a total that readers may have anyway, and whether it is a cell with nobody in it.
    is_given, is_empty = stacked.is_given, stacked.is_empty
    return [
        (is_shown | is_given | is_empty, is_old & is_cell),
        (is_shown | is_given, is_old & is_cell),
        (is_shown, is_old),
        (is_given | is_empty, is_cell),
        (is_given, is_cell),
    ]


def _with_axes(rows: pl.DataFrame, dimensions: int) -> pl.DataFrame:
    """Add a column of labels for each axis of the table: the stratum, and the category or each of its dimensions.

    A cell has '' on an axis that its study lacks. A total has null on an axis that it sums over.
    """
    parts = pl.col("category").str.split(label_separator())
    # A crosstab's category has a label for each dimension. Any other study's goes whole on the first of these axes.
    labels = [
        pl.when("has_dimensions").then(parts.list.get(k, null_on_oob=True)).otherwise(None if k else "category")
        for k in range(dimensions)
    ]
    is_cell, has_category = pl.col("level").is_null(), pl.col("category").is_not_null()
    return rows.with_columns(
        pl.when(is_cell).then(pl.col("stratum").fill_null("")).otherwise("stratum").alias("stratum label"),
        *(
            pl.when(is_cell | has_category).then(label.fill_null("")).alias(f"label {k}")
            for k, label in enumerate(labels)
        ),
    )


def _axis_names(releases: pl.DataFrame) -> list[str]:
    """Return the names of the columns that `_with_axes` adds for these releases."""
    dimensions = max(len(as_stored(settings).dimension_names()) for settings in releases["settings"])
    return ["stratum label", *(f"label {k}" for k in range(max(dimensions, 1)))]


def _ties(connection: duckdb.DuckDBPyConnection, stack: int, releases: pl.DataFrame) -> dict[str, dict[str, str]]:
    """For each axis, map the labels that were merged, split or renamed between releases to one label for them all."""
    axes = ["area", *_axis_names(releases)]
    if releases.height == 1:
        return {axis: {} for axis in axes}
    counts = select(connection, "stack_signatures", stack=stack)
    counts = counts.join(releases.select("release", "has_dimensions"), on="release").with_columns(level=None)
    counts = _with_axes(counts, len(axes) - 2)
    return {axis: tied_labels(counts, axis, [other for other in axes if other != axis]) for axis in axes}


def _stacked(
    connection: duckdb.DuckDBPyConnection,
    study: str,
    stack: int,
    releases: pl.DataFrame,
    ties: dict[str, dict[str, str]],
    *,
    by_period: bool,
) -> Stacked:
    """Gather the stack's figures, larger areas and given totals as one table, in which tied labels count as one.

    With `by_period`, an area counts as a different area in each period, since nothing is added up over periods.
    """

    def in_period(label: pl.Expr) -> pl.Expr:
        return pl.concat_str(pl.col("period").fill_null(0), label, separator=" ") if by_period else label

    def tied_if(is_area: pl.Expr, column: str) -> pl.Expr:
        return pl.when(is_area).then(pl.col(column).replace(ties["area"])).otherwise(column)

    axes = _axis_names(releases)
    rows = select(connection, "stack_figures", study=study, stack=stack, by_period=by_period)
    rows = _with_axes(rows, len(axes) - 1).with_columns(
        *(pl.col(axis).replace(ties[axis]) for axis in axes),
        pl.col("has_share").fill_null(False),
        place=in_period(tied_if(pl.col("level").fill_null("area") == "area", "area")),
    )
    areas = rows.filter(pl.col("level").is_null()).select("release", "area", "period").unique()
    larger = "select release, area, level, place from homes where study = $study and level not in ('area', 'all')"
    homes = pl.concat(
        [
            areas.with_columns(level=pl.lit("area"), place="area"),
            areas.with_columns(level=pl.lit("all"), place=pl.lit("all")),
            areas.join(frame(connection, larger, study=study), on=["release", "area"]),
        ]
    ).with_columns(
        area=in_period(pl.col("area").replace(ties["area"])),
        place=in_period(tied_if(pl.col("level") == "area", "place")),
    )
    weights = select(connection, "stack_weights", stack=stack)
    weights = weights.with_columns(pl.col("area").replace(ties["area"]))
    return Stacked(rows, tuple(axes), homes, _given_margins(connection, study, releases, axes), weights)


def _given_margins(
    connection: duckdb.DuckDBPyConnection, study: str, releases: pl.DataFrame, axes: list[str]
) -> frozenset[SummedFigures]:
    """Return the totals that the study was given as inputs, which readers may have too.

    A release of version 1.1.0 kept no inputs, so the inputs of all the study's releases are taken together.
    """
    inputs = frame(connection, "select distinct described from kept_inputs where study = $study", study=study)
    margins = set()
    for settings in map(as_stored, releases["settings"].unique()):
        declared = settings.declared_inputs()
        roles = ["stratum", *(settings.dimension_names() or ["category"])]
        for described in map(json.loads, inputs["described"]):
            # `is_met` says that the estimates add up to the input. "found" has the roles of the input's columns.
            if described["setting"] in declared and declared[described["setting"]].is_met:
                kept = tuple(axis for axis, role in zip(axes, roles, strict=False) if role in described["found"])
                area_level = described["level"] or "area"
                margins.add(SummedFigures(area_level if "area" in described["found"] else "all", kept))
    return frozenset(margins)
