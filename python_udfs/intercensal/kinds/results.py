"""What a fit returns, whatever its kind: cells, parameters, diagnostics and problems in one table."""

import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from statistics import NormalDist
from typing import Any, TypeVar

import duckdb
import polars as pl
import pyarrow as pa

from intercensal.common.problem_codes import WarningCode
from intercensal.common.problems import Problem, RefusalError
from intercensal.common.progress import counter
from intercensal.common.records import in_schema
from intercensal.kernels.arrays import NotEstimableError
from intercensal.kernels.caches import Memo
from intercensal.kernels.replicates import Job, Tally, replicate
from intercensal.kernels.workers import BYTES_PER_FITTED_CELL, IN_TURN, Workers
from intercensal.kinds.blocks import Block
from intercensal.settings import Study
from intercensal.warehouse.definitions import label_separator, render

SCHEMA = duckdb.connect().sql(render("{{ intercensal.no_fitted_rows() }}")).to_arrow_table().schema
# Past this share of failures, the replicates that worked are no fair sample.
_MOST_FAILED = 0.2

_Fit = TypeVar("_Fit")
# What is left of a study's fit once it has read its rows, whose memory is then let go.
Rest = Callable[[], None]


def term_of(*parts: object) -> str:
    """A parameter's `term` from the parts that it has, such as a category and a group."""
    return label_separator().join(str(part) for part in parts if part not in ("", None))


def rows_of(record: str, axes: Sequence[pl.Series], **columns: Any) -> Block:
    """One row for each combination of the axes' labels. Arrays broadcast over them; NaN becomes null."""
    return Block.of(SCHEMA, axes, {"record": record, **columns})


def _attempt(fit: Callable[[Any], _Fit], memo: Memo, recipe: Any) -> tuple[_Fit | NotEstimableError, dict[Any, Any]]:
    """With the shared work that it did, of which a worker on another machine has the only copy."""
    known = set(memo)
    try:
        outcome: _Fit | NotEstimableError = fit(recipe)
    except NotEstimableError as reason:
        outcome = reason.with_traceback(None)
    return outcome, {key: value for key, value in memo.copy().items() if key not in known}


class CheckedError(Exception):
    """Ends a study's turn where its fitting would begin, for `intercensal check`."""


def stream_of(study: str) -> int:
    """Mixed into the seed. Studies with the same random numbers would seem to err together in one that reads both."""
    return zlib.crc32(study.encode()) << 32


class Results:
    def __init__(self, study: str, period: int | None, check_only: bool = False) -> None:
        self._check_only = check_only
        self.study = study
        self.period = period
        self.published: str | None = None
        # False for a method that is not raked, and so is not held to the margins.
        self.meets_margins = True
        # Whether the replicates know that neighbours err together.
        self.has_places = False
        self.workers: Workers = IN_TURN
        self._parts: list[Iterable[pa.Table]] = []
        self._problems: list[Problem] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_parts": [part if isinstance(part, Block) else list(part) for part in self._parts]}

    def add(self, record: str, axes: Sequence[pl.Series], **columns: Any) -> None:
        self.add_rows(rows_of(record, axes, **columns))

    def add_rows(self, tables: Iterable[pa.Table]) -> None:
        self._parts.append(tables)

    def name_cells(self, categories: pl.Series, labels: Sequence[Sequence[str]]) -> None:
        """Say which labels, one for each dimension, each category stands for."""
        self._parts.append(
            [pa.table({"record": ["labels"] * len(labels), "category": categories.to_list(), "labels": labels})]
        )

    def parameter(
        self, method: str, name: str, value: Any, std_error: Any = None, *axes: pl.Series, **keys: Any
    ) -> None:
        self.add("parameter", axes, method=method, name=name, value=value, std_error=std_error, **keys)

    def diagnostic(self, method: str | None, name: str, value: Any, *axes: pl.Series, **keys: Any) -> None:
        self.add("diagnostic", axes, method=method, name=name, value=value, **keys)

    def warn(self, code: WarningCode, text: str, input: str | None = None) -> None:
        if (problem := Problem("warning", code, text, input)) not in self._problems:
            self._problems.append(problem)

    def assume(self, basis: str) -> None:
        """Record what the intervals rest on, where that is not the inputs. The summary has a sentence for each."""
        self.diagnostic(self.published, "assumed_variance", 1.0, term=basis)

    def refuse(self, problem: Problem) -> None:
        self._parts, self._problems, self.published = [], [problem], None

    def fit_each(
        self,
        settings: Study,
        fit: Callable[[Any], _Fit],
        cells: int,
        memo: Memo | None = None,
        workers: Workers | None = None,
    ) -> tuple[dict[str, _Fit], dict[str, str]]:
        """The candidates whose recipes could be fitted, and why the others could not. The one to publish must be."""
        if self._check_only:
            raise CheckedError
        memo, methods = Memo() if memo is None else memo, settings.candidates()
        # The slowest are the last, and start first.
        recipes = [method.recipe for method in reversed(methods)]
        outcomes = (workers or self.workers).map(
            partial(_attempt, fit, memo), recipes, BYTES_PER_FITTED_CELL * cells, ahead=len(recipes)
        )
        fits, dropped = {}, {}
        for method, (outcome, shared) in zip(methods, list(outcomes)[::-1], strict=True):
            memo.update(shared)
            if isinstance(outcome, NotEstimableError):
                dropped[method.name] = str(outcome)
            else:
                fits[method.name] = outcome
        for name, why in dropped.items():
            if name == settings.publish or not fits:
                raise RefusalError(
                    "method_not_possible", f"{name} cannot be published, because {why}. Choose another method."
                )
        for why in dict.fromkeys(dropped.values()):
            names = [method for method in dropped if dropped[method] == why]
            self.warn(
                "method_dropped", f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} left out, because {why}."
            )
        return fits, dropped

    def choose(self, settings: Study, scores: Mapping[str, float], fitted: Collection[str]) -> str:
        """The preferred method, or else the one with the lowest score, or else the last. Rank breaks ties."""
        preferred, known = settings.preferred(), settings.known_methods()
        for method, score in scores.items():
            self.diagnostic(method, settings.criterion, score)
        tied = [method for method, score in scores.items() if score <= min(scores.values()) + 1e-6]
        best = min(tied or reversed(list(fitted)), key=lambda method: known[method].rank)
        self.published = preferred if preferred and preferred in fitted else best
        return self.published

    def unsettled(self, what: str) -> None:
        self.warn(
            "not_settled", f"{what} were still moving when the search for them stopped. The last values are used."
        )

    def run(self, job: Job, count: int, seed: int, what: str = "replicates") -> Tally | None:
        """Run replicates and report those that failed. None if too few worked to trust."""
        progress = counter(f"{self.study}: {what}", count)
        tally = replicate(job, count, seed ^ stream_of(self.study), self.workers, progress)
        self.diagnostic(self.published, what, tally.used)
        self.diagnostic(self.published, f"failed_{what}", tally.failed)
        too_many = tally.failed > _MOST_FAILED * count
        if tally.failed:
            outcome = "too many to trust the rest, so their figures are null" if too_many else "and are left out"
            self.warn("replicates_failed", f"{tally.failed:,} of {count:,} {what} could not be fitted, {outcome}.")
        return None if too_many else tally

    def tables(self, fingerprint: str, confidence: float) -> Iterator[pa.Table]:
        study = {"method": self.published, "fingerprint": fingerprint, "meets_margins": self.meets_margins}
        # DuckDB has no normal quantile.
        rows = [{"record": "study", **study, "value": NormalDist().inv_cdf((1 + confidence) / 2)}]
        for problem in self._problems:
            described = {
                key: str(value) for key, value in problem.row(self.study).items() if value and key in SCHEMA.names
            }
            rows.append({"record": "problem", **described})
        self._parts.append([pa.Table.from_pylist([row]) for row in rows])
        while self._parts:
            yield from (in_schema(table, SCHEMA) for table in self._parts.pop(0))
