"""A warehouse written by a released commit opens, whole, with the current code."""

import re

import pytest
from support import made_up
from support.builds import ROOT, build, query, succeed, write_studies

pytestmark = pytest.mark.faults

HISTORIES = ["releases", "estimate_history", "total_history", "parameter_history", "diagnostic_history"]


def earlier_commits():
    named = re.findall(r"^\| \d+ \| `([0-9a-f]{7,40})`", (ROOT / "docs" / "tables.md").read_text(), re.MULTILINE)
    assert named
    return named


def test_a_warehouse_from_an_earlier_commit_opens_whole(tmp_path_factory):
    for commit in earlier_commits():
        old, folder = tmp_path_factory.mktemp("old"), tmp_path_factory.mktemp("warehouse")
        succeed("git", "archive", "--output", old / "tree.tar", commit, cwd=ROOT)
        succeed("tar", "xf", "tree.tar", cwd=old)
        studies = {kind: getattr(made_up, kind)() for kind in ("composition", "crosstab", "trend", "coverage")}
        path, warehouse = write_studies(folder, studies), folder / "w.duckdb"
        earlier = {"PYTHONPATH": str(old / "python_udfs")}
        assert (
            str(old) in succeed("python", "-c", "import intercensal; print(intercensal.__file__)", env=earlier).stdout
        )
        succeed("python", "-m", "intercensal", "build", path, "--warehouse", warehouse, env=earlier)
        before = {table: query(warehouse, f"from {table} order by all") for table in HISTORIES}

        succeed("intercensal", "publish", folder / "copy.duckdb", "--warehouse", warehouse)
        succeed("intercensal", "report", "--warehouse", warehouse, "--out", folder / "report.html")
        built = build(folder, write_studies(folder, {name: study | {"seed": 1} for name, study in studies.items()}))
        assert built.done.returncode == 0
        assert query(warehouse, "select count(*) from releases where release = 2").item() == 4
        for table, rows in before.items():
            for database in (warehouse, folder / "copy.duckdb"):
                columns = ", ".join(rows.columns)
                assert query(database, f"select {columns} from {table} where release = 1 order by all").equals(rows)
