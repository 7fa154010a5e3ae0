"""Fits each study of a kind in turn, so that one study's failure is only its own."""

import json
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
from threadpoolctl import threadpool_limits

from intercensal.common import sql
from intercensal.common.problems import RefusalError, unexpected
from intercensal.common.progress import announce
from intercensal.common.records import stream
from intercensal.kernels.replicates import Workers
from intercensal.kinds.inherited import stream_of
from intercensal.kinds.results import SCHEMA, CheckedError, Results
from intercensal.settings import restore


def fit_studies(
    fit: Callable[..., None],
    *,
    kind: str,
    studies: duckdb.DuckDBPyRelation,
    problems: duckdb.DuckDBPyRelation,
    **relations: duckdb.DuckDBPyRelation,
) -> pa.RecordBatchReader:
    """Call `fit(results, settings, **frames)` with each study's rows of the relations."""
    refused = {study for (study,) in problems.filter("severity = 'error'").project("study").fetchall()}
    parts = []
    for study in studies.filter(f"kind = {sql.text(kind)}").order("study").to_arrow_table().to_pylist():
        settings = json.loads(study["settings"])
        results = Results(study["study"], settings.get("period"), study["check_only"])
        if results.study not in refused:
            announce(f"{results.study}: {'checking' if study['check_only'] else 'fitting'}")
            mine = f"study = {sql.text(results.study)}"
            frames = {
                name: pl.DataFrame(relation.filter(mine).to_arrow_table()) for name, relation in relations.items()
            }
            _attempt(fit, results, study, frames)
            del frames
        parts.append((results.study, results.tables(study["fingerprint"], settings["confidence"])))
    return stream(((name, table) for name, tables in parts for table in tables), SCHEMA)


def _attempt(
    fit: Callable[..., None], results: Results, study: dict[str, Any], frames: dict[str, pl.DataFrame]
) -> None:
    try:
        # Replicates use the cores. A threaded BLAS would compete with them, and round differently with their number.
        with (
            threadpool_limits(1),
            np.errstate(all="ignore"),
            _workers(study["scheduler"], results.workers) as results.workers,
        ):
            settings = restore(study["settings"])
            results.stream = stream_of(settings)
            fit(results, settings, **frames)
    except CheckedError:
        pass
    except RefusalError as refusal:
        results.refuse(refusal.problem)
    except Exception as error:
        results.refuse(unexpected("the fit", error))


def _workers(scheduler: str, local: Workers) -> AbstractContextManager[Workers]:
    if not scheduler:
        return nullcontext(local)
    from intercensal.kinds.cluster import on_cluster

    return on_cluster(scheduler)
