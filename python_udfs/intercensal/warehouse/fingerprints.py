"""A fingerprint of the code that can move a figure. Comments, layout and wording for readers are no part of it."""

import ast
import hashlib
import re
import sys
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path

from intercensal.common.cache import keep, recall
from intercensal.kernels.hierarchical.priors import TABLE
from intercensal.warehouse.project import PACKAGE

_STEPS = ("settings", "intake", "kinds", "kernels", "common")
_MOVE_NO_FIGURE = (
    "intake/inspection/",
    "intake/retries.py",
    "common/targets.py",
    "common/cache.py",
    "common/resources.py",
    "common/progress.py",
    "common/problem_codes.py",
)
# Models that only hand the settings over, describe the inputs, or store and show the results.
_MODELS_LEFT_OUT = re.compile(r"models/releases/|models/protection/|stg_request|stg_input_summaries")
# Keywords and names whose values are text for the report or for an editor.
_WORDING = {
    "description",
    "does",
    "title",
    "question",
    "without_criterion",
    "HIERARCHICAL_DOES",
    "TRUTH",
    "CLOSING",
    "PERIODS",
    "_AREAS",
}
_SQL_TOKEN = re.compile(r"""\{#.*?#\}|--[^\n]*|/\*.*?\*/|('[^']*'|"[^"]*"|\w+|\S)""", re.DOTALL)


@cache
def python_fingerprint() -> str:
    """The same for a wheel and a checkout of one commit, wherever they lie."""
    files = {path.relative_to(PACKAGE).as_posix(): path for step in _STEPS for path in (PACKAGE / step).rglob("*.py")}
    sources = [
        files[name].read_text(encoding="utf-8") for name in sorted(files) if not name.startswith(_MOVE_NO_FIGURE)
    ]
    key = _digest([*sources, Path(__file__).read_text(encoding="utf-8"), sys.version])
    if (kept := recall(key)) is None:
        keep(key, kept := _digest(map(_bare_python, sources)).encode())
    return _digest([kept.decode(), *(row[name] for row in TABLE for name in row if name != "meaning")])


def code_fingerprint(sources: Mapping[str, str], other_kinds: Iterable[str] = ()) -> str:
    """`sources` has the models by path and the macros by name, as dbt runs them: they may be of another commit.

    The models of `other_kinds` are no part of it, since they come and go with the other studies of a build.
    """
    others = tuple(f"models/{kind}/" for kind in other_kinds)
    used = {
        name: _bare_python(text) if name.endswith(".py") else _bare_sql(text)
        for name, text in ((name.replace("\\", "/"), text) for name, text in sources.items())
        if name.startswith("models/") and not name.startswith(others) and not _MODELS_LEFT_OUT.search(name)
    }
    waiting = list(used.values())
    while waiting:
        for macro in set(re.findall(r"intercensal \. (\w+)", waiting.pop())) & sources.keys() - used.keys():
            used[macro] = _bare_sql(sources[macro])
            waiting.append(used[macro])
    return _digest([python_fingerprint(), *(used[name] for name in sorted(used))])


def _digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:32]


def _bare_sql(text: str) -> str:
    return " ".join(filter(None, _SQL_TOKEN.findall(text.replace("\r\n", "\n"))))


def _bare_python(source: str) -> str:
    """The syntax tree as flat text, which is several times quicker to make than `ast.dump`."""
    parts: list[str] = []
    waiting: list[object] = [ast.parse(source)]
    while waiting:
        node = waiting.pop()
        if isinstance(node, list):
            kept = [one for one in node if not _is_wording(one)]
            parts.append(str(len(kept)))
            waiting += kept
        elif isinstance(node, ast.AST):
            parts.append(type(node).__name__)
            # Later versions of Python add fields, which are empty here.
            waiting += [value for field in node._fields if (value := getattr(node, field, None)) != []]
        else:
            parts.append(repr(node))
    return " ".join(parts)


def _is_wording(node: object) -> bool:
    if isinstance(node, ast.Expr):
        return isinstance(node.value, ast.Constant)
    if isinstance(node, ast.keyword):
        return node.arg in _WORDING
    return isinstance(node, ast.Assign) and getattr(node.targets[0], "id", None) in _WORDING
