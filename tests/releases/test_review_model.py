"""Random sequences of builds, acts and publishes, against a plain model of the rules."""

import random
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime

import duckdb
import openpyxl
import polars as pl
import pytest
from support import made_up
from support.builds import build_studies, query, run, succeed

STUDY = made_up.composition(areas=4, categories=2, methods=["spree"], truth=None, category_totals=None, roll_up="all")
ACTS = {"build": 4, "approve": 2, "embargo": 1, "end_embargo": 1, "withdraw": 2, "retire": 0.7, "publish": 1}
FAR_OFF = "2999-01-01 09:30"


def version(number, is_reviewed):
    """Its inputs show in every total: area 001 has 70,000 people and a thousand times the number."""
    totals = made_up.setting(STUDY["area_totals"], {"count": 70_000 + 1000 * number}, area="001")
    return STUDY | {"area_totals": totals, "review": is_reviewed, "disclosure": {"round_to": 1} if number % 2 else None}


@dataclass
class Model:
    """Each release is [what it was built from, its state]."""

    releases: list = field(default_factory=list)
    is_retired: bool = False
    once_public: set = field(default_factory=set)

    def having(self, *states):
        return [number for number, (_, state) in enumerate(self.releases, 1) if state in states]

    @property
    def current(self):
        return [] if self.is_retired else self.having("public")[-1:]

    @property
    def awaiting(self):
        return [number for number in self.having("draft") if number == len(self.releases)]

    def build(self, inputs):
        standing = sorted(self.having("public", "embargoed") + self.awaiting)[-1:]
        self.is_retired = False
        is_standing = any(self.releases[number - 1][0] == inputs for number in standing)
        was_withdrawn = any(self.releases[number - 1][0][0] == inputs[0] for number in self.having("withdrawn"))
        if not (is_standing or was_withdrawn):
            self.releases.append([inputs, "draft" if inputs[1] or self.pending else "public"])

    @property
    def pending(self):
        return self.having("embargoed") + self.awaiting

    def approve(self, state, has_time, number=None):
        """Without a number, it must be clear which release is meant."""
        meant = [one for one in self.pending if number in (None, one)]
        if self.is_retired or len(meant) != 1 or not (has_time or meant == self.awaiting):
            return False
        self.releases[meant[0] - 1][1] = state
        return True

    def withdraw(self, number):
        was, self.releases[number - 1][1] = self.releases[number - 1][1], "withdrawn"
        self.once_public |= {number} if was == "public" else set()
        return was != "withdrawn"


def check_tables(model, tables, *, is_warehouse):
    """Each table holds just the releases that it should, and each release the figures that it was built from."""
    history = model.having("public") if is_warehouse or not model.is_retired else []
    listed = (
        range(1, len(model.releases) + 1) if is_warehouse else [*history, *model.once_public] * (not model.is_retired)
    )
    expected = {
        "releases": listed,
        "revisions": history[1:],
        "draft_estimates": model.awaiting * (not model.is_retired),
    }
    for name, rows in tables.items():
        if "release" not in rows.columns:
            continue
        found, allowed = set(rows["release"]), set(expected.get(name, history if "history" in name else model.current))
        # Some are empty in this study, and the published views wait for a build where a withdrawal changed the rule.
        # Under a rule, explanations stay in the warehouse.
        may_lack = re.search("change|draws|published_|parameter" + "|explanations" * (not is_warehouse), name)
        assert found <= allowed if may_lack else found == allowed, name
        if {"area", "category", "estimate"} <= set(rows.columns) and "level" not in rows.columns:
            for release, people in rows.filter(area="001").group_by("release").agg(pl.sum("estimate")).rows():
                assert people == pytest.approx(70_000 + 1000 * model.releases[release - 1][0][0]), name
    if "revisions" in tables:
        assert set(tables["revisions"]["previous_release"]) == set(history[:-1])


def tables_of(database):
    with duckdb.connect(database, read_only=True) as connection:
        names = connection.sql(
            "select table_name from information_schema.tables where table_schema = 'main'"
        ).fetchall()
        return {name: pl.DataFrame(connection.sql(f"from {name}").to_arrow_table()) for (name,) in names}


def check_targets(model, folder):
    for target in ("out", "copy.duckdb", "book.xlsx", "one.csv"):
        succeed("intercensal", "publish", target, "--warehouse", "w.duckdb", cwd=folder)
    # Earlier editions are in the folder too.
    for path in (folder / "out").glob(".intercensal/parquet-*/*.parquet"):
        if path.stem != "releases" and "release" in (rows := pl.read_parquet(path)).columns:
            assert set(rows["release"]) <= set(model.having("public") * (not model.is_retired)), path
    sheets = {one.title: list(one.values) for one in openpyxl.load_workbook(folder / "book.xlsx").worksheets[1:]}
    for tables in (
        {path.stem: pl.read_parquet(path) for path in (folder / "out").glob("*.parquet")},
        tables_of(folder / "copy.duckdb"),
        {name: pl.DataFrame(rows[1:], rows[0], orient="row") for name, rows in sheets.items() if rows[1:]},
        {"estimates": pl.read_csv(folder / "one.csv", schema_overrides={"area": pl.String, "estimate": pl.Float64})},
    ):
        check_tables(model, tables, is_warehouse=False)
    succeed("intercensal", "report", "--warehouse", "w.duckdb", "--out", "page.html", cwd=folder)
    page = (folder / "page.html").read_text()
    assert list(map(int, re.findall(r"<dt>Release</dt><dd>(\d+)", page))) == model.current
    assert list(map(int, re.findall(r"moved since release (\d+)", page))) == model.having("public")[-2:-1] * len(
        model.current
    )
    assert set(map(int, re.findall(r"Release (\d+) of s was withdrawn", page))) == (
        set() if model.is_retired else model.once_public
    )


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.faults) for seed in (1, 2))])
def test_readers_get_what_the_rules_say_and_nothing_else(seed, tmp_path):
    rng, model, warehouse, moments = random.Random(seed), Model(), tmp_path / "w.duckdb", []

    def act(*words):
        return run("intercensal", *words, "--warehouse", warehouse).returncode == 0

    steps = [*ACTS, *rng.choices(list(ACTS), list(ACTS.values()), k=20)]
    for step in ["build", *rng.sample(steps, len(steps)), "publish"]:
        if step == "build":
            inputs = rng.randrange(5), rng.random() < 0.7
            assert build_studies(tmp_path, {"s": version(*inputs)}).done.returncode == 0
            model.build(inputs)
        elif step == "approve":
            assert act("approve", "s") == model.approve("public", has_time=False)
        elif step == "embargo":
            assert act("approve", "s", "--at", FAR_OFF) == model.approve("embargoed", has_time=True)
        elif step == "end_embargo":
            number = rng.choice(model.pending or [1])
            assert act("approve", "s", "--at", "now", "--release", number) == model.approve("public", True, number)
        elif step == "withdraw":
            number = rng.choice([len(model.releases), *range(1, len(model.releases) + 1)])
            assert act("withdraw", "s", "--release", number, "--note", "wrong") == model.withdraw(number)
        elif step == "retire":
            model.is_retired = act("retire", "s")
        else:
            check_targets(model, tmp_path)
        print(step, model)
        check_tables(model, tables_of(warehouse), is_warehouse=True)
        moments.append((datetime.now(UTC).isoformat(), model.current))
    for moment, current in [*moments, (FAR_OFF, model.current)]:
        assert (
            query(warehouse, "select distinct release from estimates_as_of(?)", moment)["release"].to_list() == current
        )
