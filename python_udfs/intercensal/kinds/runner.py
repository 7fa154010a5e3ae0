"""Fits the studies of a kind, side by side where that pays. One study's failure is only its own."""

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
from intercensal.kernels.workers import Threads, Workers, quietly
from intercensal.kinds.results import SCHEMA, CheckedError, Rest, Results
from intercensal.settings import restore
from intercensal.warehouse.files import empty_cache

# A study with more than this part of all the work is spread over the workers. Each of the others goes whole to one.
_LARGE_PART = 0.35
# So many replicates take about as long as the fits.
_REPLICATES_PER_FIT = 500
_MANY_ROWS = 500_000

_Fit = Callable[..., Rest | None]
_Study = dict[str, Any]
_Relations = Mapping[str, duckdb.DuckDBPyRelation]
_Task = tuple[_Study, dict[str, pl.DataFrame]]


def fit_studies(
    fit: _Fit,
    *,
    kind: str,
    studies: duckdb.DuckDBPyRelation,
    problems: duckdb.DuckDBPyRelation,
    **relations: duckdb.DuckDBPyRelation,
) -> pa.RecordBatchReader:
    """Call `fit(results, settings, **frames)` with each study's rows of the relations, and then what it returns."""
    refused = {study for (study,) in problems.filter("severity = 'error'").project("study").fetchall()}
    every = studies.filter(f"kind = {sql.text(kind)}").order("study").to_arrow_table().to_pylist()
    done = {study["study"]: _no_results(study) for study in every}
    if due := [study for study in every if study["study"] not in refused]:
        try:
            # A threaded BLAS would compete with the workers, and round differently with the number of cores.
            with threadpool_limits(1), _workers(due[0]["scheduler"]) as workers:
                done |= {results.study: results for results in _fitted(fit, due, relations, workers)}
        except RefusalError as refusal:
            for study in due:
                done[study["study"]].refuse(refusal.problem)
    tables = (
        (one["study"], table)
        for one in every
        for table in done.pop(one["study"]).tables(one["fingerprint"], json.loads(one["settings"])["confidence"])
    )
    return stream(tables, SCHEMA)


def _fitted(fit: _Fit, studies: list[_Study], relations: _Relations, workers: Workers) -> Iterator[Results]:
    load, rows = partial(_load, relations), _most_rows(relations) if len(studies) > 1 else Counter[str]()
    work = [rows[one["study"]] * (_REPLICATES_PER_FIT + json.loads(one["settings"])["replicates"]) for one in studies]
    large = [study for study, own in zip(studies, work, strict=True) if own >= _LARGE_PART * sum(work)]
    for study in large:
        yield quietly(partial(_attempt, fit, workers), load(study))
    waiting = [study for study in studies if study not in large]
    needs = limits.BYTES_PER_CELL * max((rows[study["study"]] for study in waiting), default=0)
    attempt = partial(_attempt, fit, workers.for_each_of(len(waiting), needs))
    while waiting:
        try:
            for results in workers.map(attempt, map(load, list(waiting)), needs):
                del waiting[0]
                yield results
        except RefusalError as refusal:
            (results := _no_results(waiting.pop(0))).refuse(refusal.problem)
            yield results


def _most_rows(relations: _Relations) -> Counter[str]:
    """Each study's, in any one relation. That is about its number of cells."""
    most = Counter[str]()
    for relation in relations.values():
        most |= Counter(dict(relation.aggregate("study, count(*)").fetchall()))
    return most


def _load(relations: _Relations, study: _Study) -> _Task:
    announce(f"{study['study']}: {'checking' if study['check_only'] else 'fitting'}")
    mine = f"study = {sql.text(study['study'])}"
    own = {name: relation.filter(mine).project("* exclude (study)") for name, relation in relations.items()}
    frames = {name: pl.DataFrame(relation.to_arrow_table()) for name, relation in own.items()}
    if _is_large(frames):
        empty_cache()
    return study, frames


def _is_large(frames: Mapping[str, pl.DataFrame]) -> bool:
    return max(frame.height for frame in frames.values()) > _MANY_ROWS


def _no_results(study: _Study) -> Results:
    return Results(study["study"], json.loads(study["settings"]).get("period"), study["check_only"])


def _attempt(fit: _Fit, workers: Workers, task: _Task) -> Results:
    study, frames = task
    results, tidy = _no_results(study), resources.return_free_memory if _is_large(frames) else lambda: None
    try:
        tidy()
        settings = restore(study["settings"])
        results.workers = workers
        if rest := fit(results, settings, **frames):
            frames.clear()
            tidy()
            rest()
    except CheckedError:
        pass
    except RefusalError as refusal:
        results.refuse(refusal.problem)
    except Exception as error:
        results.refuse(unexpected("the fit", error))
    tidy()
    return results


def _workers(scheduler: str) -> AbstractContextManager[Workers]:
    if not scheduler:
        return nullcontext(Threads(resources.cores(), resources.memory() / 4))
    from intercensal.kinds.cluster import on_cluster

    return on_cluster(scheduler)
