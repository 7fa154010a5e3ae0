"""Times twenty studies on one Dask worker and on two, each with one thread."""

import json
import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from time import sleep

import duckdb
import yaml
from builds import build
from distributed import Client, get_task_stream
from measuring import BIN, Measured, Row, shared_studies

_STUDIES = 20
_LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file"]
_FIGURES = "select bit_xor(hash(study, area, category, estimate, estimate_lower, estimate_upper)) from estimates"


@dataclass(frozen=True)
class _ClusterBuild:
    """Three times of one build, and a digest of its figures.

    `tasks` runs from the first task's start to the last one's end. `fit_model` is the dbt model that sends the tasks
    and stores their results.
    """

    tasks: Measured
    fit_model: Measured
    whole: Measured
    digest: object


def rows(scratch: Path) -> Iterator[Row]:
    study, path = shared_studies()["ethnicity_2021_msoa"], scratch / "many.yml"
    path.write_text(yaml.safe_dump({f"study_{seed}": study | {"seed": seed} for seed in range(_STUDIES)}))
    single, pair = _on_workers(path, 1), _on_workers(path, 2)
    note = f"{'the same' if pair.digest == single.digest else '**other**'} figures; memory without the workers"
    yield Row("Fit 20 studies of 6,754 areas on two workers", pair.tasks, [single.tasks], at_least=1.6, note=note)
    yield Row("The same, and store the results", pair.fit_model, [single.fit_model])
    yield Row("The whole build", pair.whole, [single.whole])
    yield Row("The same on two local threads", build(path, scratch / "w.duckdb"), [single.whole])


def _on_workers(path: Path, count: int) -> _ClusterBuild:
    """Build the study file on a new cluster of `count` workers."""
    warehouse, log = path.with_name("w.duckdb"), path.with_name("build.log")
    with _cluster(path.parent, count) as client, get_task_stream(client) as tasks:
        whole = build(path, warehouse, "--scheduler", client.scheduler.address, "--verbose", log=log)
    moments = [span[end] for task in tasks.data for span in task["startstops"] for end in ("start", "stop")]
    model = float(re.findall(r"OK created .*composition__fit.* in ([\d.]+)s", log.read_text())[0])
    whole = replace(whole, name="one worker" if count == 1 else "")
    with duckdb.connect(warehouse, read_only=True) as connection:
        digest = connection.sql(_FIGURES).fetchall()
    return _ClusterBuild(
        replace(whole, seconds=max(moments) - min(moments)), replace(whole, seconds=model), whole, digest
    )


@contextmanager
def _cluster(folder: Path, workers: int) -> Iterator[Client]:
    """Start a Dask scheduler and its workers on 127.0.0.1, yield a client, and stop them afterwards."""
    file = folder / f"scheduler_{workers}.json"
    commands = [["scheduler", "--port", "0"], *[["worker", "--no-nanny", "--nthreads", "1"]] * workers]
    processes = [
        subprocess.Popen([BIN / "dask", *command, *_LOCAL, file], stderr=subprocess.DEVNULL, cwd=folder)
        for command in commands
    ]
    try:
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            sleep(0.2)
        with Client(json.loads(file.read_text())["address"]) as client:
            client.wait_for_workers(workers, timeout=60)
            yield client
    finally:
        for process in processes:
            process.kill()
            process.wait()
