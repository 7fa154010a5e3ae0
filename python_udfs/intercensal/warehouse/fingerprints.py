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

# The Python folders whose code can move a figure, and the paths within them that cannot.
_FOLDERS = ("settings", "intake", "kinds", "kernels", "common")
_MOVE_NO_FIGURE = (
    "intake/inspection/",
    "intake/retries.py",
    "common/dbt_internals.py",
    "common/targets.py",
    "common/cache.py",
    "common/resources.py",
    "common/progress.py",
    "common/problem_codes.py",
)
# Models that only hand the settings over, describe the inputs, or store and show the results.
_MODELS_LEFT_OUT = re.compile(r"models/releases/|models/protection/|stg_request|stg_input_summaries")
# Keyword arguments and constants whose values are only text for the report or for an editor's help.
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
# Matches a comment, or else captures a quoted text, a word or a sign.
_SQL_TOKEN = re.compile(r"""\{#.*?#\}|--[^\n]*|/\*.*?\*/|('[^']*'|"[^"]*"|\w+|\S)""", re.DOTALL)
# A call of one of the package's macros, as it reads once its tokens are spaced apart.
_MACRO_CALL = re.compile(r"intercensal \. (\w+)")


@cache
def python_fingerprint() -> str:
    """A fingerprint of the Python code and the priors. It is the same for a wheel and a checkout of one commit."""
    files: dict[str, Path] = {}
    for folder in _FOLDERS:
        files |= {path.relative_to(PACKAGE).as_posix(): path for path in (PACKAGE / folder).rglob("*.py")}
    names = sorted(name for name in files if not name.startswith(_MOVE_NO_FIGURE))
    sources = [files[name].read_text(encoding="utf-8") for name in names]
    # Parsing the sources is slow, so the result is cached under a digest of their plain text.
    cache_key = _digest([*sources, Path(__file__).read_text(encoding="utf-8"), sys.version])
    of_code = recall(cache_key)
    if of_code is None:
        of_code = _digest(map(_bare_python, sources)).encode()
        keep(cache_key, of_code)
    priors = [prior[column] for prior in TABLE for column in prior if column != "meaning"]
    return _digest([of_code.decode(), *priors])


def code_fingerprint(sources: Mapping[str, str], other_kinds: Iterable[str] = ()) -> str:
    """A fingerprint of the Python code, of the dbt models that can move a figure, and of the macros that those call.

    `sources` has the text of each model by its path and of each macro by its name. It comes from dbt, whose copy of the
    package may be of another commit. The models of `other_kinds` are left out, because they come and go with the other
    studies of a build.
    """
    other_folders = tuple(f"models/{kind}/" for kind in other_kinds)
    used = {}
    for name, text in sources.items():
        path = name.replace("\\", "/")
        if path.startswith("models/") and not path.startswith(other_folders) and not _MODELS_LEFT_OUT.search(path):
            used[path] = _bare_python(text) if path.endswith(".py") else _bare_sql(text)
    unsearched = list(used.values())
    while unsearched:
        for macro in _MACRO_CALL.findall(unsearched.pop()):
            if macro in sources and macro not in used:
                used[macro] = _bare_sql(sources[macro])
                unsearched.append(used[macro])
    return _digest([python_fingerprint(), *(used[name] for name in sorted(used))])


def _digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:32]


def _bare_sql(text: str) -> str:
    """The SQL without its comments, and with one space between its tokens."""
    return " ".join(filter(None, _SQL_TOKEN.findall(text.replace("\r\n", "\n"))))


def _bare_python(source: str) -> str:
    """The syntax tree as flat text, without docstrings and wording. This is several times quicker than `ast.dump`."""
    parts: list[str] = []
    unvisited: list[object] = [ast.parse(source)]
    while unvisited:
        node = unvisited.pop()
        if isinstance(node, list):
            kept = [child for child in node if not _is_wording(child)]
            parts.append(str(len(kept)))
            unvisited += kept
        elif isinstance(node, ast.AST):
            parts.append(type(node).__name__)
            # Later versions of Python add fields, which are empty here.
            values = [getattr(node, field, None) for field in node._fields]
            unvisited += [value for value in values if value != []]
        else:
            parts.append(repr(node))
    return " ".join(parts)


def _is_wording(node: object) -> bool:
    """Whether a node is a docstring, or a keyword argument or constant that is named in `_WORDING`."""
    if isinstance(node, ast.Expr):
        return isinstance(node.value, ast.Constant)
    if isinstance(node, ast.keyword):
        return node.arg in _WORDING
    return isinstance(node, ast.Assign) and getattr(node.targets[0], "id", None) in _WORDING
