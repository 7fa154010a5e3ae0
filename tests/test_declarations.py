"""Kinds, inputs, methods and problem codes are declared in Python. The lists in dbt and the docs must agree."""

import re
from typing import get_args

import pytest
import yaml
from intercensal.cli import KIND_NAMES
from intercensal.common import problem_codes
from intercensal.settings import KINDS
from intercensal.warehouse.definitions import macro
from support.builds import ROOT


def test_jinja_lists_exactly_the_declared_inputs():
    assert set(macro("input_settings")) == {name for kind in KINDS.values() for name in kind.declared_inputs()}


def test_every_list_of_kinds_is_the_declared_one():
    selectors = [selector["name"] for selector in yaml.safe_load((ROOT / "selectors.yml").read_text())["selectors"]]
    starters = [path.stem for path in (ROOT / "python_udfs" / "intercensal" / "cli" / "starters").glob("*.yml")]
    for names in (macro("kinds"), KIND_NAMES, selectors, starters):
        assert sorted(names) == sorted(KINDS)


@pytest.mark.parametrize("kind", KINDS)
def test_every_model_of_a_kind_has_its_tag(kind):
    tags = {}
    for path in (ROOT / "models").rglob("*.yml"):
        tags |= {model["name"]: model["config"].get("tags") for model in yaml.safe_load(path.read_text())["models"]}
    models = [path.stem for path in (ROOT / "models" / kind).glob("int_*")]
    assert [model for model in models if tags[model] != [f"intercensal_{kind}"]] == []


@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_has_the_models_that_the_results_gather(kind):
    steps = {path.stem.removeprefix(f"int_{kind}__") for path in (ROOT / "models" / kind).glob("int_*")}
    optional = {step for declared in macro("kinds").values() for step in declared["optional_steps"]}
    assert steps >= {"problems", "fit", "comparisons"}
    assert set(macro("kinds")[kind]["optional_steps"]) == steps & optional


@pytest.mark.parametrize("kind", KINDS)
def test_a_studys_view_has_the_stratum_and_category_if_its_inputs_do(kind):
    roles = {role for traits in KINDS[kind].declared_inputs().values() for role in traits.shape.roles}
    keys = [key for key in ("stratum", "category") if key in roles]
    assert macro("kinds")[kind]["keys_after_area"] == [*keys, "period"]


@pytest.mark.parametrize("kind", KINDS)
def test_each_method_has_its_own_recipe_and_description_and_is_on_its_kinds_page(kind):
    methods, page = KINDS[kind].declared_methods, (ROOT / "docs" / "guides" / f"{kind}.md").read_text()
    assert len({method.recipe for method in methods}) == len({method.does for method in methods}) == len(methods)
    assert [method.name for method in methods if f"`{method.name.format(level='<level>')}`" not in page] == []


def declared(*names):
    return {code for name in names for code in get_args(getattr(problem_codes, name))}


@pytest.mark.parametrize(
    ("heading", "name"),
    [("Errors", "OnlyError"), ("Errors or warnings", "ErrorOrWarning"), ("Warnings", "OnlyWarning")],
)
def test_the_page_of_problems_lists_exactly_the_declared_codes(heading, name):
    section = (ROOT / "docs" / "reference" / "problems.md").read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    assert set(re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE)) == declared(name)


def test_sql_raises_only_declared_codes_and_each_declared_code_is_raised_somewhere():
    sql = "".join(path.read_text() for path in [*(ROOT / "models").rglob("*.sql"), *(ROOT / "macros").rglob("*.sql")])
    for severity, name in (("error", "OnlyError"), ("warning", "OnlyWarning")):
        raised = set(re.findall(rf"'{severity}'(?: as severity)?,\s*'(\w+_\w+)'", sql))
        assert raised
        assert raised <= declared(name, "ErrorOrWarning")
    sources = [path for path in (ROOT / "python_udfs").rglob("*.py") if path.name != "problem_codes.py"]
    python = "".join(path.read_text() for path in sources)
    codes = declared("OnlyError", "OnlyWarning", "ErrorOrWarning")
    assert {code for code in codes if f'"{code}"' not in python and f"'{code}'" not in sql} == set()


def test_the_macros_that_python_renders_are_in_one_folder_and_use_no_adapter():
    text = "".join(path.read_text() for path in (ROOT / "macros" / "shared_with_python").rglob("*.sql"))
    code = re.sub(r"\{#.*?#\}", "", text, flags=re.DOTALL)
    python = "".join(path.read_text() for path in (ROOT / "python_udfs").rglob("*.py"))
    called = re.findall(r"intercensal\.(\w+)\(", code) + re.findall(r"\bmacro\(\s*['\"](\w+)", python)
    assert set(called) <= set(re.findall(r"\{% macro (\w+)\(", code))
    assert re.findall(r"\b(?:adapter|exceptions|graph)\.\w+|\b(?:var|config|load_relation)\(", code) == []
