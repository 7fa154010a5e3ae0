"""Where the dbt project is, and a fingerprint of all the code that makes a release."""

import hashlib
from collections.abc import Mapping
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def project_folder() -> Path:
    """The copy that the wheel carries, or the checkout around an editable install."""
    carried = _PACKAGE / "dbt_project"
    return carried if carried.is_dir() else _PACKAGE.parents[1]


@cache
def code_fingerprint() -> str:
    """The same for a wheel and a checkout of one commit, wherever they lie."""
    project = project_folder()
    files = {
        path.relative_to(_PACKAGE): path
        for path in _PACKAGE.rglob("*.py")
        if _PACKAGE / "dbt_project" not in path.parents
    }
    for folder in ("models", "macros"):
        files |= {
            path.relative_to(project): path
            for path in (project / folder).rglob("*")
            if path.suffix in (".sql", ".py", ".yml")
        }
    digest = hashlib.sha256()
    for name, path in sorted((name.as_posix(), path) for name, path in files.items()):
        digest.update(name.encode() + b"\0" + path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:32]


def running_fingerprint(models: Mapping[str, str]) -> str:
    """The code's fingerprint, changed by any of the `models` (path -> hash) that dbt has in another form."""
    edited = sorted(found for name, found in models.items() if found != _model_hash(project_folder() / name))
    return hashlib.sha256(" ".join([code_fingerprint(), *edited]).encode()).hexdigest()[:32]


def _model_hash(path: Path) -> str | None:
    """As the macro model_hashes takes it."""
    words = " ".join(path.read_text(encoding="utf-8").split()) if path.is_file() else None
    return words and hashlib.md5(words.encode(), usedforsecurity=False).hexdigest()
