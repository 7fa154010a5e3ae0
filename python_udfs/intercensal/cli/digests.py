"""Digests for cache keys. A file counts by its path and content, and never by its date."""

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
    """A SHA-256 of any values, through their JSON or else their repr."""
    return hashlib.sha256(json.dumps(values, default=repr).encode()).hexdigest()


def digest_of_files(paths: Iterable[Path]) -> str:
    """A digest of the files' paths and contents. A file that is missing counts too."""
    return digest_of(*((str(path), _content_digest(path)) for path in paths))


@cache
def project_digest() -> str:
    """A digest of all that dbt's parse depends on apart from the vars: the project, Python and the libraries."""
    folder = project_folder()
    parts = ("models", "macros", "standalone", "seeds", "tests/dbt")
    parsed = [path for part in parts for path in (folder / part).rglob("*.*")]
    files = sorted(path for path in [*folder.glob("*.yml"), *parsed] if "__pycache__" not in path.parts)
    return digest_of(digest_of_files(files), sys.version, [metadata.version(name) for name in _LIBRARIES])


@cache
def code_digest() -> str:
    """A digest of the dbt project and the whole Python package, comments included."""
    return digest_of(project_digest(), digest_of_files(sorted([*PACKAGE.rglob("*.py"), *PACKAGE.rglob("priors.csv")])))


def _content_digest(path: Path) -> str | None:
    """The file's SHA-256, or None if it is missing or cannot be read."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        pass
    return None
