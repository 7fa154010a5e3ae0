"""Fits all the studies of one kind, side by side where that pays. A study that fails does not stop the others."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import duckdb
import polars as pl
import pyarrow as pa
from threadpoolctl import threadpool_limits

from intercensal.common import limits, resources, sql
from intercensal.common.problems import RefusalError, unexpected
from intercensal.common.progress import announce
from intercensal.common.records import stream
from intercensal.kernels.workers import Threads, Workers, without_numpy_warnings
from intercensal.kinds.pipeline import PreparedStudy, run_study
from intercensal.kinds.results import SCHEMA, Results
from intercensal.settings import restore
from intercensal.warehouse.files import empty_cache

# A study with more than this part of all the work is spread over the workers. Each of the others goes whole to one.
_LARGE_PART = 0.35
# Fitting the methods takes about as long as this many replicates.
_REPLICATES_PER_FIT = 500
# Past this many rows, it pays to hand freed memory back to the system.
_MANY_ROWS = 500_000

_Prepare = Callable[..., PreparedStudy[Any]]
# A row of stg_accepted_studies.
_StudyRow = dict[str, Any]
_Relations = Mapping[str, duckdb.DuckDBPyRelation]
_Task = tuple[_StudyRow, dict[str, pl.DataFrame]]


def fit_studies(
    prepare: _Prepare,
    *,
    kind: str,
    studies: duckdb.DuckDBPyRelation,
    problems: duckdb.DuckDBPyRelation,
    **relations: duckdb.DuckDBPyRelation,
) -> pa.RecordBatchReader:
    """Fit each study of the kind that has no error among the `problems`, and return the rows of all their results.

    `prepare(results, settings, **frames)` is the kind's own. It gets the study's rows of each of the `relations`.
    """
    refused = {study for (study,) in problems.filter("severity = 'error'").project("study").fetchall()}
    of_kind = studies.filter(f"kind = {sql.text(kind)}").order("study").to_arrow_table().to_pylist()
    by_name = {study["study"]: _empty_results(study) for study in of_kind}
    if due := [study for study in of_kind if study["study"] not in refused]:
        try:
            # A threaded BLAS would compete with the workers, and round differently with the number of cores.
            # The scheduler is a setting of the build, so every study has the same.
            with threadpool_limits(1), _open_workers(due[0]["scheduler"]) as workers:
                by_name |= {results.study: results for results in _fit_all(prepare, due, relations, workers)}
        except RefusalError as refusal:
            for study in due:
                by_name[study["study"]].refuse(refusal.problem)
    return stream(_tables(of_kind, by_name), SCHEMA)


def _tables(studies: list[_StudyRow], by_name: dict[str, Results]) -> Iterator[tuple[str, pa.Table]]:
    """Each study's name with each table of its rows. A study's results are freed once they are read."""
    for study in studies:
        name, confidence = study["study"], json.loads(study["settings"])["confidence"]
        for table in by_name.pop(name).tables(study["fingerprint"], confidence):
            yield name, table


def _fit_all(prepare: _Prepare, studies: list[_StudyRow], relations: _Relations, workers: Workers) -> Iterator[Results]:
    """Fit the large studies in turn, each on all the workers, and then the small ones side by side."""
    cell_counts = _cell_counts(relations) if len(studies) > 1 else Counter[str]()
    costs = [
        cell_counts[study["study"]] * (_REPLICATES_PER_FIT + json.loads(study["settings"])["replicates"])
        for study in studies
    ]
    large = [study for study, cost in zip(studies, costs, strict=True) if cost >= _LARGE_PART * sum(costs)]
    for study in large:
        yield without_numpy_warnings(partial(_fit_study, prepare, workers), _load(relations, study))

    waiting = [study for study in studies if study not in large]
    bytes_per_study = limits.BYTES_PER_CELL * max((cell_counts[study["study"]] for study in waiting), default=0)
    fit_study = partial(_fit_study, prepare, workers.shared_among(len(waiting), bytes_per_study))
    while waiting:
        try:
            for results in workers.map(fit_study, map(partial(_load, relations), list(waiting)), bytes_per_study):
                del waiting[0]
                yield results
        except RefusalError as refusal:
            # The cluster failed on the first study that is waiting. The others are tried again.
            results = _empty_results(waiting.pop(0))
            results.refuse(refusal.problem)
            yield results


def _cell_counts(relations: _Relations) -> Counter[str]:
    """About how many cells each study has, judged by the relation in which it has the most rows."""
    most_rows = Counter[str]()
    for relation in relations.values():
        most_rows |= Counter(dict(relation.aggregate("study, count(*)").fetchall()))
    return most_rows


def _load(relations: _Relations, study: _StudyRow) -> _Task:
    """The study with its rows of each relation, as frames."""
    announce(f"{study['study']}: {'checking' if study['check_only'] else 'fitting'}")
    condition = f"study = {sql.text(study['study'])}"
    frames = {
        name: pl.DataFrame(relation.filter(condition).project("* exclude (study)").to_arrow_table())
        for name, relation in relations.items()
    }
    if _has_many_rows(frames):
        empty_cache()
    return study, frames


def _has_many_rows(frames: Mapping[str, pl.DataFrame]) -> bool:
    return max(frame.height for frame in frames.values()) > _MANY_ROWS


def _empty_results(study: _StudyRow) -> Results:
    return Results(study["study"], json.loads(study["settings"]).get("period"))


def _fit_study(prepare: _Prepare, workers: Workers, task: _Task) -> Results:
    """Prepare one study and, unless it is only being checked, fit it. Any error becomes a refusal in its results."""
    study, frames = task
    results = _empty_results(study)
    results.workers = workers
    free_memory = resources.return_free_memory if _has_many_rows(frames) else lambda: None
    try:
        free_memory()
        prepared = prepare(results, restore(study["settings"]), **frames)
        # The rows take more memory than the arrays made from them.
        frames.clear()
        free_memory()
        if not study["check_only"]:
            run_study(prepared)
        del prepared
    except RefusalError as refusal:
        results.refuse(refusal.problem)
    except Exception as error:
        results.refuse(unexpected("the fit", error))
    free_memory()
    return results


def _open_workers(scheduler: str) -> AbstractContextManager[Workers]:
    """The Dask cluster at the address `scheduler`, or this machine's threads if that is empty."""
    if not scheduler:
        return nullcontext(Threads(resources.cores(), resources.memory() / 4))
    from intercensal.kinds.cluster import on_cluster

    return on_cluster(scheduler)
