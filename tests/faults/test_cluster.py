"""Fits on a Dask cluster, with workers and schedulers that fail."""

import os
import re
import signal
import threading
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster
from support import made_up
from support.builds import build_studies, query
from support.servers import free_port

pytestmark = pytest.mark.faults

STUDIES = {
    # This one is spread over the workers by method, group, fold and replicate. The small ones go whole.
    "a_long_one": made_up.composition(areas=2000, categories=5, strata=2, replicates=400, fit_by="zone")
    | {"areas": made_up.area_lookup(2000, zone=2), "methods": ["gspree", "mixed_gspree", "hierarchical"]},
    **{f"small_{seed}": made_up.composition(seed) for seed in range(4)},
    "income": made_up.mean(),
    "table": made_up.crosstab(replicates=120),
    "path": made_up.trend(replicates=120),
    "missed": made_up.coverage(replicates=120, simulations=60),
}


def test_a_cluster_gives_the_local_figures_even_when_a_worker_is_killed(tmp_path_factory):
    local = build_studies(tmp_path_factory.mktemp("local"), STUDIES)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        killed = threading.Event()

        def kill_midway():
            for _ in range(6000):
                busy = [worker for worker in list(cluster.scheduler.workers.values()) if worker.processing]
                if cluster.scheduler.n_tasks > 30 and len(busy) == 2:
                    os.kill(victim, signal.SIGKILL)
                    killed.set()
                    return
                time.sleep(0.02)

        killer = threading.Thread(target=kill_midway)
        killer.start()
        remote = build_studies(
            tmp_path_factory.mktemp("remote"), STUDIES, options=["--scheduler", cluster.scheduler_address]
        )
        killer.join()
    assert killed.is_set()
    for study in STUDIES:
        for column in ("estimate", "estimate_lower", "estimate_rmse" if study == "income" else "share_rmse"):
            np.testing.assert_allclose(
                remote.cells(study)[column], local.cells(study)[column], rtol=1e-9, equal_nan=False
            )
    scores = "select value from diagnostics where statistic = 'cross_validation' order by study, method"
    np.testing.assert_allclose(query(remote.warehouse, scores), query(local.warehouse, scores), rtol=1e-9)


def test_a_scheduler_that_does_not_answer_gets_a_plain_message(tmp_path):
    built = build_studies(
        tmp_path, {"table": STUDIES["table"]}, options=["--scheduler", f"tcp://127.0.0.1:{free_port()}"]
    )
    assert "no Dask scheduler answers" in built.refusal("table")


def test_a_scheduler_that_is_lost_midway_gets_a_plain_message(tmp_path):
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster:

        def close_midway():
            for _ in range(6000):
                if cluster.scheduler.n_tasks > 5:
                    cluster.sync(cluster.scheduler.close)
                    return
                time.sleep(0.02)

        closer = threading.Thread(target=close_midway)
        closer.start()
        built = build_studies(
            tmp_path, {"long": STUDIES["a_long_one"]}, options=["--scheduler", cluster.scheduler_address]
        )
        closer.join()
    assert re.match("cluster_unavailable: .* Dask scheduler", built.refusal("long"))
