"""Every call that the Python package makes to a part of dbt that is not its public interface.

A release of dbt may change any of them, and tests/test_dbt_internals.py then names the call. The calls that macros
make are in macros/sql/dbt_internals.sql. Each function imports dbt itself, because that takes seconds.
"""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# What dbt's parse makes of a project: its models, macros and tests, and their dependencies.
Manifest = Any


def manifest_to_bytes(manifest: Manifest) -> bytes:
    """Serialise a manifest. It loses its copies of the source files, which only partial parsing reads."""
    from dbt.parser.manifest import extended_mashumaro_encoder

    manifest.files = {}
    return manifest.to_msgpack(extended_mashumaro_encoder)


def manifest_from_bytes(content: bytes) -> Manifest:
    """Restore what `manifest_to_bytes` wrote, ready to hand to `dbtRunner`."""
    # dbt's modules import one another, and this is the order in which its own command line loads them.
    import dbt.cli.main  # noqa: F401
    from dbt.contracts.graph import manifest
    from dbt.parser.manifest import extended_mashumuro_decoder

    restored = manifest.Manifest.from_msgpack(content, decoder=extended_mashumuro_decoder)
    restored.build_flat_graph()
    return restored


def close_connections() -> None:
    """Close the DuckDB connections that dbt leaves open after a run, which would keep the warehouse locked."""
    if connections := sys.modules.get("dbt.adapters.duckdb.connections"):
        connections.DuckDBConnectionManager.close_all_connections()


@dataclass(frozen=True)
class RunResults:
    """The file run_results.json, in which dbt records each node's status for `dbt retry`."""

    path: Path

    def failed_nodes(self) -> list[str]:
        """The unique ids of the nodes that ended in an error."""
        return [result["unique_id"] for result in self._read()["results"] if result["status"] == "error"]

    def children(self) -> dict[str, list[str]]:
        """Each node's direct dependants, from the manifest that the same run wrote."""
        return json.loads(self.path.with_name("manifest.json").read_text(encoding="utf-8"))["child_map"]

    def mark_for_retry(self, nodes: set[str]) -> None:
        """Give those of the nodes that succeeded the status "partial success", which `dbt retry` runs again."""
        content = self._read()
        for result in content["results"]:
            if result["unique_id"] in nodes and result["status"] == "success":
                result["status"] = "partial success"
        self.path.write_text(json.dumps(content), encoding="utf-8")

    def _read(self) -> dict[str, Any]:
        return json.loads(self.path.read_text(encoding="utf-8"))


def after_run_results(action: Callable[[RunResults], None]) -> None:
    """Have the dbt run that is under way call `action` once it has written its results."""
    from dbt_common.events.event_manager_client import get_event_manager

    callbacks, listener = get_event_manager().callbacks, _RunResultsListener(action)
    if listener not in callbacks:
        callbacks.append(listener)


@dataclass(frozen=True)
class _RunResultsListener:
    """A callback for dbt's events. Two with the same action are equal, so that none is registered twice."""

    action: Callable[[RunResults], None]

    def __call__(self, event: Any) -> None:
        if event.info.name == "ArtifactWritten" and event.data.artifact_path.endswith("run_results.json"):
            self.action(RunResults(Path(event.data.artifact_path)))
