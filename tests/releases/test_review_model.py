"""Random sequences of builds, review events and publishes, against a plain model of the rules."""

import random
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime

import duckdb
import openpyxl
import polars as pl
import pytest
from intercensal.common.problems import CommandError
from support import made_up
from support.builds import build_studies, query, run, succeed
from support.histories import History

STUDY = made_up.composition(areas=4, categories=2, methods=["spree"], truth=None, category_totals=None, roll_up="all")
STEP_WEIGHTS = {"build": 4, "approve": 2, "embargo": 1, "end_embargo": 1, "withdraw": 2, "retire": 0.7, "publish": 1}
FAR_OFF = "2999-01-01 09:30"


def people_in_first_area(version):
    """Each version of the inputs has its own total, so a release's figures show what it was built from."""
    return 70_000 + 1000 * version


@dataclass
class Release:
    version: int
    is_reviewed: bool
    # draft, embargoed, public or withdrawn
    state: str


@dataclass
class Model:
    """What the docs say of one study's releases. Releases are numbered from 1."""

    releases: list = field(default_factory=list)
    is_retired: bool = False
    withdrawn_when_public: set = field(default_factory=set)

    def release(self, number):
        return self.releases[number - 1]

    def having(self, *states):
        return [number for number, release in enumerate(self.releases, 1) if release.state in states]

    @property
    def current(self):
        return [] if self.is_retired else self.having("public")[-1:]

    @property
    def awaiting(self):
        return [number for number in self.having("draft") if number == len(self.releases)]

    @property
    def pending(self):
        return self.having("embargoed") + self.awaiting

    def build(self, version, is_reviewed):
        """Return the release that a build cuts, or None if it repeats the standing release or a withdrawn one."""
        self.is_retired = False
        if candidates := self.having("public", "embargoed") + self.awaiting:
            standing = self.release(max(candidates))
            if (standing.version, standing.is_reviewed) == (version, is_reviewed):
                return None
        if any(self.release(number).version == version for number in self.having("withdrawn")):
            return None
        self.releases.append(Release(version, is_reviewed, "draft" if is_reviewed or self.pending else "public"))
        return self.releases[-1]

    def approve(self, state, has_time, number=None):
        """Return whether the approval is accepted. Without a number, it must be clear which release is meant."""
        meant = [pending for pending in self.pending if number in (None, pending)]
        if self.is_retired or len(meant) != 1 or not (has_time or meant == self.awaiting):
            return False
        self.release(meant[0]).state = state
        return True

    def withdraw(self, number):
        """Return whether the withdrawal is accepted."""
        previous_state = self.release(number).state
        self.release(number).state = "withdrawn"
        if previous_state == "public":
            self.withdrawn_when_public.add(number)
        return previous_state != "withdrawn"


def check_tables(model, tables, *, is_warehouse):
    """Check that each table holds just the releases that it should, and each release the figures it was built from."""
    if is_warehouse:
        history, listed = model.having("public"), range(1, len(model.releases) + 1)
    elif model.is_retired:
        history, listed = [], []
    else:
        history, listed = model.having("public"), [*model.having("public"), *model.withdrawn_when_public]
    drafts = [] if model.is_retired else model.awaiting
    expected = {"releases": listed, "revisions": history[1:], "draft_estimates": drafts}
    # Some tables are empty in this study, and the published views wait for a build where a withdrawal changed the rule.
    # Under a rule, explanations stay in the warehouse.
    may_lack = "change|draws|published_|parameter" + ("" if is_warehouse else "|explanations")
    for name, rows in tables.items():
        if "release" not in rows.columns:
            continue
        found = set(rows["release"])
        allowed = set(expected.get(name, history if "history" in name else model.current))
        assert found <= allowed if re.search(may_lack, name) else found == allowed, name
        if {"area", "category", "estimate"} <= set(rows.columns) and "level" not in rows.columns:
            for number, people in rows.filter(area="001").group_by("release").agg(pl.sum("estimate")).rows():
                assert people == pytest.approx(people_in_first_area(model.release(number).version)), name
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
    public = [] if model.is_retired else model.having("public")
    for path in (folder / "out").glob(".intercensal/parquet-*/*.parquet"):
        if path.stem != "releases" and "release" in (rows := pl.read_parquet(path)).columns:
            assert set(rows["release"]) <= set(public), path
    sheets = {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(folder / "book.xlsx").worksheets[1:]}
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
    assert list(map(int, re.findall(r"moved since release (\d+)", page))) == public[-2:-1]
    assert set(map(int, re.findall(r"Release (\d+) of s was withdrawn", page))) == (
        set() if model.is_retired else model.withdrawn_when_public
    )


class OnCommandLine:
    """Takes each step with the real command, on a warehouse in `folder`."""

    def __init__(self, folder):
        self.folder, self.warehouse = folder, folder / "w.duckdb"

    def build(self, version, is_reviewed, expected_release):
        totals = made_up.setting(STUDY["area_totals"], {"count": people_in_first_area(version)}, area="001")
        disclosure = {"round_to": 1} if version % 2 else None
        study = STUDY | {"area_totals": totals, "review": is_reviewed, "disclosure": disclosure}
        assert build_studies(self.folder, {"s": study}).done.returncode == 0

    def is_accepted(self, event, **options):
        flags = [f"--{name}={value}" for name, value in options.items()]
        return run("intercensal", event, "s", *flags, "--warehouse", self.warehouse).returncode == 0

    def publish(self, model):
        check_targets(model, self.folder)

    def tables(self):
        return tables_of(self.warehouse)

    def query(self, text, *parameters):
        return query(self.warehouse, text, *parameters)


class OnHistoryRows:
    """Records the real review events, but in place of a build it writes the release that the model expects."""

    def __init__(self):
        self.history = History()
        self.query = self.history.query

    def build(self, version, is_reviewed, expected_release):
        if expected_release:
            self.history.cut("s", is_draft=expected_release.state == "draft", estimate=people_in_first_area(version))
        self.history.restore_retired_studies()

    def is_accepted(self, event, **options):
        try:
            self.history.record(event, "s", **options)
        except CommandError:
            return False
        return True

    def tables(self):
        return {name: self.query(f"from {name}") for name in ("releases", "estimates", "estimate_history", "revisions")}


def follow_random_steps(seed, warehouse, step_names):
    """Take the same random steps in the model and in the warehouse, and check after each that they agree."""
    rng, model, moments = random.Random(seed), Model(), []
    steps = [*step_names, *rng.choices(step_names, [STEP_WEIGHTS[name] for name in step_names], k=20)]
    for step in ["build", *rng.sample(steps, len(steps)), step_names[-1]]:
        if step == "build":
            version, is_reviewed = rng.randrange(5), rng.random() < 0.7
            warehouse.build(version, is_reviewed, model.build(version, is_reviewed))
        elif step == "approve":
            assert warehouse.is_accepted("approve") == model.approve("public", has_time=False)
        elif step == "embargo":
            assert warehouse.is_accepted("approve", at=FAR_OFF) == model.approve("embargoed", has_time=True)
        elif step == "end_embargo":
            number = rng.choice(model.pending or [1])
            assert warehouse.is_accepted("approve", at="now", release=number) == model.approve("public", True, number)
        elif step == "withdraw":
            number = rng.choice([len(model.releases), *range(1, len(model.releases) + 1)])
            assert warehouse.is_accepted("withdraw", release=number, note="wrong") == model.withdraw(number)
        elif step == "retire":
            assert warehouse.is_accepted("retire")
            model.is_retired = True
        else:
            warehouse.publish(model)
        print(step, model)
        check_tables(model, warehouse.tables(), is_warehouse=True)
        moments.append((datetime.now(UTC).isoformat(), model.current))
    for moment, current in [*moments, (FAR_OFF, model.current)]:
        found = warehouse.query("select distinct release from estimates_as_of(?)", moment)
        assert found["release"].to_list() == current


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.full)])
def test_review_events_leave_the_states_that_the_rules_give(seed):
    follow_random_steps(seed, OnHistoryRows(), [name for name in STEP_WEIGHTS if name != "publish"])


@pytest.mark.parametrize(
    "seed",
    [pytest.param(0, marks=pytest.mark.full), *(pytest.param(seed, marks=pytest.mark.faults) for seed in (1, 2))],
)
def test_readers_get_what_the_rules_say_and_nothing_else(seed, tmp_path):
    follow_random_steps(seed, OnCommandLine(tmp_path), list(STEP_WEIGHTS))
