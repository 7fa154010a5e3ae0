"""Digests of files by their content. Dates are never looked at."""

import hashlib
import json
import sys
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path

from intercensal.warehouse.project import PACKAGE, project_folder

_LIBRARIES = ("dbt-core", "dbt-adapters", "dbt-common", "dbt-duckdb", "duckdb", "fastexcel", "polars", "shapely")


def digest_of(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, default=repr).encode()).hexdigest()


def digest_of_files(paths: Iterable[Path]) -> str:
    return digest_of(*((str(path), _content(path)) for path in paths))


@cache
def project_digest() -> str:
    """Of all that dbt's parse depends on, but the vars."""
    folder = project_folder()
    parts = ("models", "macros", "standalone", "seeds", "tests/dbt")
    parsed = [path for part in parts for path in (folder / part).rglob("*.*")]
    files = sorted(path for path in [*folder.glob("*.yml"), *parsed] if "__pycache__" not in path.parts)
    return digest_of(digest_of_files(files), sys.version, [metadata.version(name) for name in _LIBRARIES])


@cache
def code_digest() -> str:
    return digest_of(project_digest(), digest_of_files(sorted([*PACKAGE.rglob("*.py"), *PACKAGE.rglob("priors.csv")])))


def _content(path: Path) -> str | None:
    try:
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        pass
    return None
