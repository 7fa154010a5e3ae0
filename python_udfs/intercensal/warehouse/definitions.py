"""Renders the dbt project's SQL and reads its descriptions without dbt, so that each is written once.

The macros that Python may render are those in macros/shared_with_python. They need only dbt's `return`, and its `ref`
to a public model. The macro `history` also names dbt's target, so Python passes the history's schema in its place.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace
from typing import Any, NoReturn

import jinja2
import yaml

from intercensal.warehouse.project import project_folder

_PUBLIC = ("models", "releases", "public")
_MACRO = re.compile(r"\{% macro (\w+)\(.*?endmacro %\}", re.DOTALL)


@dataclass(frozen=True)
class Description:
    """What a public model's YAML says of the model, and of each of its columns."""

    text: str
    columns: dict[str, str]


@cache
def descriptions() -> dict[str, Description]:
    """The description of each public model, by its name."""
    models = yaml.safe_load(project_folder().joinpath(*_PUBLIC, "_public.yml").read_text(encoding="utf-8"))["models"]
    return {
        model["name"]: Description(
            model["description"], {column["name"]: column["description"] for column in model["columns"]}
        )
        for model in models
    }


def view_sql(model: str) -> str:
    """A public model's select, with other public models under their bare names."""
    return render(project_folder().joinpath(*_PUBLIC, f"{model}.sql").read_text(encoding="utf-8"))


def macro(name: str, *arguments: object) -> Any:
    """Call one of the project's macros. The result is what it passes to `return`, or else the text that it renders."""
    return _macros()[name](*arguments)


@cache
def label_separator() -> str:
    """What stands between the labels of a crosstab's cell in its `category`."""
    return macro("label_separator").strip().strip("'")


def render(template: str, **values: object) -> str:
    """Render a Jinja template that may call the project's macros, with these values as its variables."""
    return _environment().from_string(template).render(values).strip()


class _Returned(BaseException):
    """Carries a value out of a macro, as dbt's `return` does."""


def _return(value: object) -> NoReturn:
    raise _Returned(value)


def _returning(call: Callable[..., str]) -> Callable[..., Any]:
    """Wrap a compiled macro so that it gives the value of its `return`, if it calls that."""

    def called(*arguments: object, **named: object) -> Any:
        try:
            return call(*arguments, **named)
        except _Returned as returned:
            return returned.args[0]

    return called


@cache
def _environment() -> jinja2.Environment:
    """A Jinja environment with stand-ins for dbt's `ref` and `return`. A model is referred to by its bare name."""

    def ref(package: str, model: str) -> Any:
        return SimpleNamespace(include=lambda database: SimpleNamespace(render=lambda: model))

    environment = jinja2.Environment(extensions=["jinja2.ext.do"])
    environment.globals |= {"ref": ref, "intercensal": _macros(), "return": _return}
    return environment


class _Macros(dict[str, Callable[..., Any]]):
    """Compiles each macro when it is first called, since compiling them all would slow every command."""

    def __init__(self) -> None:
        files = (project_folder() / "macros" / "shared_with_python").rglob("*.sql")
        text = "".join(path.read_text(encoding="utf-8") for path in files)
        self._sources = {found[1]: found[0] for found in _MACRO.finditer(text)}

    def __missing__(self, name: str) -> Callable[..., Any]:
        self[name] = _returning(getattr(_environment().from_string(self._sources[name]).module, name))
        return self[name]


@cache
def _macros() -> _Macros:
    return _Macros()
