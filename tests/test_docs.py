"""Every example in the docs runs, and the docs name all that exists and nothing else."""

import re

import pytest
from intercensal.settings import json_schema
from intercensal.warehouse.definitions import descriptions
from support.builds import ROOT
from support.examples import BLOCK, examples, run_page

PAGES = sorted([ROOT / "README.md", ROOT / "CONTRIBUTING.md", *(ROOT / "docs").rglob("*.md")])


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page.read_text())], ids=lambda page: page.name)
def test_every_example_runs(page, checkout, tmp_path):
    run_page(page.name, page.read_text(), checkout, tmp_path)


def quoted_in(page):
    """Return every word that a reference page has between backticks."""
    quoted = re.findall(r"`[^`\n]+`", (ROOT / "docs" / "reference" / page).read_text())
    return set(re.findall(r"\w+", " ".join(quoted)))


def test_every_setting_table_and_column_is_documented():
    definitions = [entry.get("anyOf", [entry])[-1] for entry in json_schema()["$defs"].values()]
    settings = {name for definition in definitions for name in definition.get("properties", {})}
    assert settings - quoted_in("settings.md") == set()
    tables_and_columns = {name for table, about in descriptions().items() for name in (table, *about.columns)}
    assert tables_and_columns - quoted_in("tables.md") == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_the_files_and_tests_that_a_page_names_exist(page):
    text = page.read_text()
    assert [link for link in re.findall(r"\]\(([^)#]+)", text) if not (page.parent / link).exists()] == []
    if page.name in ("papers.md", "architecture.md", "CONTRIBUTING.md"):
        bases = [ROOT, ROOT / "python_udfs" / "intercensal", ROOT / "tests"]
        paths = re.findall(r"`(\w+/[\w/]*(?:\.\w+)?)`", text)
        assert [path for path in paths if not any((base / path).exists() for base in bases)] == []


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_sections_find_their_headings(page):
    links = re.findall(r"\]\(([^)#]*)#([^)]+)\)", page.read_text())
    assert [(path, name) for path, name in links if name not in anchors_of(page.parent / (path or page.name))] == []
