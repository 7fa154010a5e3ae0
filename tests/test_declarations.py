"""Kinds, inputs, methods and problem codes are declared once. The lists that dbt and the docs keep follow them."""

import re
from typing import get_args

import pytest
import yaml
from intercensal.cli import KIND_NAMES
from intercensal.common import problem_codes
from intercensal.intake.staged import ROW
from intercensal.settings import KINDS
from support.builds import ROOT


def returned_by(macro):
    text = (ROOT / "macros" / "studies" / "studies.sql").read_text()
    return yaml.safe_load(re.search(rf"macro {macro}\(\).*?return\((.*?)\) }}}}", text, re.DOTALL)[1])


def test_jinja_lists_exactly_the_declared_inputs():
    assert set(returned_by("input_settings")) == {name for kind in KINDS.values() for name in kind.declared_inputs()}


def test_every_list_of_kinds_is_the_declared_one():
    selectors = yaml.safe_load((ROOT / "selectors.yml").read_text())["selectors"]
    starters = (ROOT / "python_udfs" / "intercensal" / "cli" / "starters").glob("*.yml")
    for names in (returned_by("kinds"), KIND_NAMES, [one["name"] for one in selectors], [one.stem for one in starters]):
        assert sorted(names) == sorted(KINDS)


@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_has_its_tag_and_the_models_that_jinja_names(kind):
    folders = yaml.safe_load((ROOT / "dbt_project.yml").read_text())["models"]["intercensal"]
    assert folders[kind]["+tags"] == [f"intercensal_{kind}"]
    steps = {path.stem.removeprefix(f"int_{kind}__") for path in (ROOT / "models" / kind).glob("int_*")}
    gathered = {step for one in returned_by("kinds").values() for step in one["steps"]}
    assert set(returned_by("kinds")[kind]["steps"]) == steps & gathered


@pytest.mark.parametrize("kind", KINDS)
def test_each_method_has_its_own_recipe_and_description_and_is_on_its_kinds_page(kind):
    methods, page = KINDS[kind].declared_methods, (ROOT / "docs" / "guides" / f"{kind}.md").read_text()
    assert len({one.recipe for one in methods}) == len({one.does for one in methods}) == len(methods)
    assert [one.name for one in methods if f"`{one.name.format(level='<level>')}`" not in page] == []


def test_every_staged_column_is_in_the_fingerprint_of_the_inputs():
    macro = (ROOT / "macros" / "studies" / "study_changes.sql").read_text()
    assert set(ROW.names) <= set(re.findall(r"\w+", macro[macro.index("contents as") : macro.index("group by study")]))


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
