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

from intercensal import sql
from intercensal.kernels.replicates import Workers, on_threads
from intercensal.kinds.findings import SCHEMA, CheckedError, Findings
from intercensal.problems import RefusalError, unexpected
from intercensal.progress import announce
from intercensal.settings import restore


def fit_studies(
    fit: Callable[..., None],
    *,
    kind: str,
    studies: duckdb.DuckDBPyRelation,
    problems: duckdb.DuckDBPyRelation,
    **relations: duckdb.DuckDBPyRelation,
) -> pa.Table:
    """Call `fit(findings, settings, **frames)` with each study's rows of the relations."""
    refused = {study for (study,) in problems.filter("severity = 'error'").project("study").fetchall()}
    parts = [SCHEMA.empty_table()]
    for study in studies.filter(f"kind = {sql.text(kind)}").order("study").to_arrow_table().to_pylist():
        findings = Findings(study["study"], json.loads(study["settings"]).get("period"), study["check_only"])
        if findings.study not in refused:
            announce(f"{findings.study}: {'checking' if study['check_only'] else 'fitting'}")
            mine = f"study = {sql.text(findings.study)}"
            frames = {
                name: pl.DataFrame(relation.filter(mine).to_arrow_table()) for name, relation in relations.items()
            }
            _attempt(fit, findings, study, frames)
        parts += findings.tables(study["fingerprint"])
    return pa.concat_tables(parts)


def _attempt(
    fit: Callable[..., None], findings: Findings, study: dict[str, Any], frames: dict[str, pl.DataFrame]
) -> None:
    try:
        # Replicates use the cores. A threaded BLAS would compete with them, and round differently with their number.
        with threadpool_limits(1), np.errstate(all="ignore"), _workers(study["scheduler"]) as findings.workers:
            fit(findings, restore(study["settings"]), **frames)
    except CheckedError:
        pass
    except RefusalError as refusal:
        findings.refuse(refusal.problem)
    except Exception as error:
        findings.refuse(unexpected("the fit", error))


def _workers(scheduler: str) -> AbstractContextManager[Workers]:
    if not scheduler:
        return nullcontext(on_threads)
    from intercensal.cluster import on_cluster

    return on_cluster(scheduler)
