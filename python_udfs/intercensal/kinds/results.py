"""Collects what a study's fit finds, whatever its kind, as the rows of one table.

A dbt Python model can make only one table, so the column `record` tells cells, parameters, diagnostics and problems
apart.
"""

from collections.abc import Iterable, Iterator, Sequence
from statistics import NormalDist
from typing import Any

import duckdb
import polars as pl
import pyarrow as pa

from intercensal.common.problem_codes import WarningCode
from intercensal.common.problems import Problem
from intercensal.common.records import in_schema
from intercensal.kernels.workers import IN_TURN, Workers
from intercensal.kinds.blocks import Block
from intercensal.warehouse.definitions import label_separator, render

SCHEMA = duckdb.connect().sql(render("{{ intercensal.no_fitted_rows() }}")).to_arrow_table().schema


def term_of(*parts: object) -> str:
    """A parameter's `term`, joined from those parts that are not empty, such as a category and a group."""
    return label_separator().join(str(part) for part in parts if part not in ("", None))


def rows_of(record: str, axes: Sequence[pl.Series], **columns: Any) -> Block:
    """One row for each combination of the axes' labels. Arrays broadcast over the axes, and NaN becomes null."""
    return Block.of(SCHEMA, axes, {"record": record, **columns})


class Results:
    """The rows that one study's fit has produced so far. `period` labels the figures of a study of one period."""

    def __init__(self, study: str, period: int | None) -> None:
        self.study = study
        self.period = period
        # The published method. It is None until one is chosen, and for a study that is refused.
        self.published: str | None = None
        # False for a method that is not raked, and so is not held to the margins.
        self.meets_margins = True
        # Whether the replicates know that neighbours err together.
        self.has_places = False
        self.workers: Workers = IN_TURN
        self._parts: list[Iterable[pa.Table]] = []
        self._problems: list[Problem] = []

    def __getstate__(self) -> dict[str, Any]:
        """Generators cannot be pickled, so their rows are made before the results leave a remote worker."""
        return vars(self) | {"_parts": [part if isinstance(part, Block) else list(part) for part in self._parts]}

    def add_rows(self, tables: Iterable[pa.Table]) -> None:
        """Keep rows for the output. A generator is not run until the output is written, which saves memory."""
        self._parts.append(tables)

    def name_cells(self, categories: pl.Series, labels: Sequence[Sequence[str]]) -> None:
        """Record which labels, one for each dimension, each of a crosstab's categories stands for."""
        rows = pa.table({"record": ["labels"] * len(labels), "category": categories.to_list(), "labels": labels})
        self.add_rows([rows])

    def parameter(
        self, method: str, name: str, value: Any, std_error: Any = None, *axes: pl.Series, **keys: Any
    ) -> None:
        """Record a parameter: a number, or an array over the `axes`. `keys` are columns that all its rows share."""
        self.add_rows(rows_of("parameter", axes, method=method, name=name, value=value, std_error=std_error, **keys))

    def diagnostic(self, method: str | None, name: str, value: Any, *axes: pl.Series, **keys: Any) -> None:
        """Record a statistic as `parameter` does. With no method, it describes the inputs or the whole study."""
        self.add_rows(rows_of("diagnostic", axes, method=method, name=name, value=value, **keys))

    def record_assumption(self, basis: str) -> None:
        """Record what the intervals rest on, where that is not the inputs.

        The summary has a sentence for each basis.
        """
        self.diagnostic(self.published, "assumed_variance", 1.0, term=basis)

    def warn(self, code: WarningCode, text: str, input: str | None = None) -> None:
        """Record a warning, unless the same one has been given already."""
        problem = Problem("warning", code, text, input)
        if problem not in self._problems:
            self._problems.append(problem)

    def warn_unsettled(self, what: str) -> None:
        """Warn that an iterative search for `what` stopped at its cap."""
        self.warn(
            "not_settled", f"{what} were still moving when the search for them stopped. The last values are used."
        )

    def refuse(self, problem: Problem) -> None:
        """Discard everything that was found, and keep only the error that refuses the study."""
        self._parts, self._problems, self.published = [], [problem], None

    def tables(self, fingerprint: str, confidence: float) -> Iterator[pa.Table]:
        """All the rows, with one for the study itself.

        Each part is freed once read, so this can be called only once.
        """
        study = {
            "record": "study",
            "method": self.published,
            "fingerprint": fingerprint,
            "meets_margins": self.meets_margins,
            # The checks in SQL need this normal quantile, and DuckDB has no function for it.
            "critical_value": NormalDist().inv_cdf((1 + confidence) / 2),
        }
        rows = [study, *map(self._problem_row, self._problems)]
        self.add_rows([pa.Table.from_pylist([row]) for row in rows])
        while self._parts:
            for table in self._parts.pop(0):
                yield in_schema(table, SCHEMA)

    def _problem_row(self, problem: Problem) -> dict[str, Any]:
        described = problem.row(self.study).items()
        return {"record": "problem"} | {name: str(text) for name, text in described if text and name in SCHEMA.names}
