"""Drafts, approvals, withdrawals and kept inputs, in real builds of studies that rest on one another.

test_review_states.py has the rules of the review events, which need no build.
"""

import base64
import json
import shutil
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import duckdb
import openpyxl
import polars as pl
import pytest
from support import browser, made_up, shapes
from support.builds import ROOT, Built, build, build_studies, need, query, run, succeed, write_studies, written
from support.projects import repository, users_project
from support.readers import Reader

PEOPLE = made_up.composition(areas=8, methods=["hierarchical"], review=True)
FIRST = PEOPLE | {"category_totals": None, "boundaries": {"file": "map.json"}}
RESTING = PEOPLE | {"category_totals": {"study": "first", "sum_over": "area"}}
STUDIES = {"first": FIRST, "second": RESTING, "unreviewed": RESTING | {"review": False}}
MISTAKEN = FIRST | {"survey": made_up.setting(PEOPLE["survey"], {"count": 777}, area="001", category="c0"), "seed": 1}


def command(folder, *words, runner=succeed):
    return runner("intercensal", *words, "--warehouse", "w.duckdb", cwd=folder)


def refusal(folder, *words):
    before = query(folder / "w.duckdb", "from releases order by all")
    done = command(folder, *words, runner=run)
    assert done.returncode
    assert query(folder / "w.duckdb", "from releases order by all").equals(before)
    return done.stderr


def summary(folder, studies, *options):
    file = write_studies(folder, studies)
    return json.loads(command(folder, "build", file, "--json", *options).stdout)


class Stages(NamedTuple):
    first_summary: dict
    drafted: Path
    mistaken: Path


@pytest.fixture(scope="module")
def stages(tmp_path_factory):
    """The first build's summary, a folder with its drafts, and one with those approved and a mistake drafted."""
    folder = tmp_path_factory.mktemp("review")
    shapes.geojson(folder / "map.json", [(code, shapes.square(k, 0)) for k, code in enumerate(made_up.codes(8))])
    first_summary = summary(folder, STUDIES)
    shutil.copytree(folder, drafted := tmp_path_factory.mktemp("drafted"), dirs_exist_ok=True)
    for study in ("first", "second"):
        command(folder, "approve", study, "--note", "Seen by the board.")
    build_studies(folder, STUDIES | {"first": MISTAKEN})
    return Stages(first_summary, drafted, folder)


@pytest.fixture
def drafted(stages, tmp_path):
    return shutil.copytree(stages.drafted, tmp_path / "drafted")


@pytest.fixture
def mistaken(stages, tmp_path):
    return shutil.copytree(stages.mistaken, tmp_path / "mistaken")


def test_the_summary_says_what_awaits_approval_and_an_unreviewed_study_waits_for_it(stages):
    said = stages.first_summary
    assert said["ok"]
    assert [(entry["status"], entry["current_release"]) for entry in said["studies"]] == [
        ("draft", None),
        ("draft", None),
        ("waiting", None),
    ]
    assert [(draft["study"], draft["release"]) for draft in said["awaiting_approval"]] == [("first", 1), ("second", 1)]
    assert "respondents count as" in said["studies"][0]["survey"]


def test_the_dbt_operation_approves_a_draft_under_embargo(drafted):
    # This checkout's profile opens demo.duckdb in the working directory.
    warehouse = (drafted / "w.duckdb").rename(drafted / "demo.duckdb")
    project = [
        "--project-dir",
        ROOT,
        "--profiles-dir",
        ROOT,
        "--target-path",
        drafted / "target",
        "--log-path",
        drafted,
    ]
    arguments = "{study: first, at: 2999-01-01 10:30:00+01:00, note: It's fine.}"
    done = succeed("dbt", "run-operation", "intercensal.approve", "--args", arguments, *project, cwd=drafted)
    assert "Release 1 of first is approved, and embargoed until 2999-01-01 09:30:00 UTC" in done.stdout
    assert query(warehouse, "select status, note from releases where study = 'first'").rows() == [
        ("approved", "It's fine.")
    ]
    assert query(warehouse, "from study_first").is_empty()


@pytest.mark.full
def test_an_embargo_ends_by_itself(drafted):
    end = datetime.now(UTC) + timedelta(seconds=15)
    command(drafted, "approve", "first", "--at", end.isoformat())
    assert query(drafted / "w.duckdb", "select public_from from releases where study = 'first'").item() == end.replace(
        tzinfo=None
    )
    time.sleep(max((end - datetime.now(UTC)).total_seconds(), 0))
    assert set(query(drafted / "w.duckdb", "from published_estimates")["study"]) == {"first"}


@pytest.mark.full
def test_withdrawn_estimates_with_other_intervals_wait_for_approval(tmp_path):
    study = PEOPLE | {"review": False}
    build_studies(tmp_path, {"s": study})
    command(tmp_path, "withdraw", "s", "--release", "1", "--note", "Too few replicates.")
    built = build_studies(tmp_path, {"s": study | {"replicates": 40}})
    assert built.table("releases", "s")["status"].to_list() == ["withdrawn", "draft"]
    assert "it has the estimates of release 1, which was withdrawn" in built.messages("s", "held_as_draft")


@pytest.mark.full
def test_a_study_that_is_named_beside_a_map_file_is_the_only_one_in_every_target(mistaken):
    command(mistaken, "build", "studies.yml", "--study", "first", "--publish", "out.geojson", "--publish", "out.csv")
    assert set(pl.read_csv(mistaken / "out.csv")["study"]) == {"first"}


@pytest.mark.full
def test_a_draft_is_marked_in_its_download_and_on_every_printed_page(mistaken, tmp_path):
    need(browser.is_installed() and shutil.which("pdftotext"), "Chromium, its driver or pdftotext")
    command(mistaken, "report", "--drafts", "--out", "drafts.html")
    with browser.chromium() as page:
        browser.load(page, (mistaken / "drafts.html").as_uri())
        (tmp_path / "page.pdf").write_bytes(base64.b64decode(page.print_page()))
        rows = Reader(page).download(tmp_path, "DRAFT first.csv")
    assert {row["status"] for row in rows} == {"DRAFT: release 2 is not approved."}
    printed = succeed("pdftotext", tmp_path / "page.pdf", "-").stdout.split("\f")[:-1]
    assert len(printed) > 1
    assert all("DRAFT" in text for text in printed)


@pytest.mark.full
def test_in_a_dbt_project_a_failed_write_leaves_nothing_and_an_empty_time_is_refused(tmp_path):
    (project := tmp_path / "shop").mkdir()
    (package := tmp_path / "package").mkdir()
    users_project(project, repository(package), {}, vars={"intercensal_studies": {"s": written(project, PEOPLE, "s")}})
    profiles = project / "profiles.yml"
    profiles.write_text(profiles.read_text().replace("type: duckdb", "type: duckdb\n      disable_transactions: true"))
    warehouse, history = project / "shop.duckdb", "analytics_intercensal_history"
    succeed("dbt", "run", "--select", "stg_request", cwd=project)
    with duckdb.connect(warehouse) as connection:
        connection.execute(f"alter table {history}.draw_sets drop column has_places")
    assert run("dbt", "run", cwd=project).returncode
    assert [query(warehouse, f"from {history}.{table}").height for table in ("all_releases", "all_estimates")] == [0, 0]
    with duckdb.connect(warehouse) as connection:
        connection.execute(f"alter table {history}.draw_sets add column has_places boolean")
    succeed("dbt", "run", cwd=project)
    for empty in ('""', "null"):
        done = run("dbt", "run-operation", "intercensal.approve", "--args", f"{{study: s, at: {empty}}}", cwd=project)
        assert '"" is no time' in done.stdout
    assert query(warehouse, "select status from analytics_intercensal.releases").item() == "draft"
    succeed("dbt", "run-operation", "intercensal.approve", "--args", "{study: s}", cwd=project)
    assert query(warehouse, "select status from analytics_intercensal.releases").item() == "approved"


@pytest.mark.full
def test_an_embargo_holds_in_a_scheduled_build_and_no_message_of_a_draft_leaves(drafted):
    command(drafted, "approve", "first", "--at", "2999-01-01")
    targets = ["--publish", "csv:out", "--publish", "map.geojson"]
    assert summary(drafted, STUDIES, *targets)["embargoed"] == [
        {"study": "first", "release": 1, "public_from": "2999-01-01T00:00:00Z"}
    ]
    assert "% in" in Built(drafted / "w.duckdb", None).messages("first", "level_from_survey")
    assert {path.name for path in (drafted / "out").glob("*.csv") if "\nfirst," in path.read_text()} == set()
    assert not (drafted / "map.geojson").exists()


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["approve", "frist"], 'Did you mean "first"?'),
        (["approve", "first", "--at", ""], '"" is no time'),
        (["approve", "first", "--at", "2999-06-30 09:30 Europe/Londn"], "Europe/London"),
        (["approve", "first", "--release", "1"], "has no draft: its release 1 is approved"),
        (["remake", "first", "--release", "1", "--out", "map.json"], "exists, and is untouched"),
    ],
)
def test_an_impossible_command_is_refused_and_changes_nothing(stages, words, expected):
    assert expected in refusal(stages.mistaken, *words)


def test_a_reviewer_sees_the_draft_beside_the_current_figures_and_which_inputs_changed(stages):
    built = Built(stages.mistaken / "w.duckdb", None)
    draft = built.table("draft_estimates", "first").sort("area", "category")
    assert draft["current_estimate"].equals(built.cells("first")["estimate"], check_names=False)
    assert (draft["change"] == draft["estimate"] - draft["current_estimate"]).all()
    assert built.table("releases", "first", release=2)["reason"].item() == "inputs, settings changed: survey, seed"
    before = PEOPLE["survey"].filter(area="001", category="c0")["count"].item()
    changes = (
        "select input, area, category, previous_value, value from compare_inputs('first', 1, 2) where figure = 'count'"
    )
    assert query(built.warehouse, changes).rows() == [("survey", "001", "c0", before, 777)]
    assert set(built.table("draws", "first")["release"]) == {1}
    # The study that is not reviewed read the public release, and the other the draft.
    made_from = query(
        built.warehouse, "select study, made_from from releases where release = 2 or study = 'unreviewed'"
    )
    assert dict(made_from.rows()) == {"first": None, "second": '{"first": 2}', "unreviewed": '{"first": 1}'}


def test_each_input_is_kept_once(stages):
    kept = "select count(*) from main_intercensal_history.input_cells where area = '001' and category = 'c0'"
    # The census, the truth and two surveys, for five releases.
    assert query(stages.mistaken / "w.duckdb", kept).item() == 4


def test_only_a_report_of_drafts_shows_them_and_it_is_marked(mistaken):
    pages = {}
    for name, options in (("public", []), ("drafts", ["--drafts"])):
        command(mistaken, "report", "--out", f"{name}.html", *options)
        pages[name] = (mistaken / f"{name}.html").read_text()
    assert "DRAFT" not in pages["public"]
    assert "Seen by the board." in pages["public"]
    assert pages["drafts"].count(">DRAFT: release 2 is not approved") == 2
    assert "<title>DRAFT" in pages["drafts"]


def test_a_withdrawal_is_told_to_readers_flags_what_rests_on_it_and_is_not_undone_by_a_build(mistaken):
    for study in ("first", "second"):
        command(mistaken, "approve", study)
    done = command(mistaken, "withdraw", "first", "--release", "2", "--note", "A survey's row was wrong.")
    assert "Release 1 is current" in done.stdout
    assert "second: release 2 is in doubt. It rests on release 2 of first, which was withdrawn" in done.stdout
    command(mistaken, "publish", "book.xlsx")
    notes = str(list(openpyxl.load_workbook(mistaken / "book.xlsx")["notes"].values))
    assert "A survey's row was wrong." in notes
    assert "It rests on release 2 of first" in notes

    built = build(mistaken, mistaken / "studies.yml")
    assert "those of release 2, which was withdrawn" in built.messages("first", "withdrawn_inputs")
    assert built.table("releases", "first")["status"].to_list() == ["approved", "withdrawn"]
    assert built.table("releases", "second", release=3)["made_from"].item() == '{"first": 1}'
    assert query(built.warehouse, "select release, act, note from release_log('first')").rows() == [
        (1, "cut", "first release"),
        (1, "approve", "Seen by the board."),
        (2, "cut", "inputs, settings changed: survey, seed"),
        (2, "approve", None),
        (2, "withdraw", "A survey's row was wrong."),
    ]


@pytest.mark.full
def test_a_retirement_stays_in_the_log_when_the_study_comes_back(mistaken):
    command(mistaken, "retire", "unreviewed", "--note", "Not needed.")
    built = build(mistaken, mistaken / "studies.yml")
    log = query(built.warehouse, "select act, note from release_log('unreviewed')").rows()
    assert log[1:] == [("retire", "Not needed."), ("restore", None)]


@pytest.mark.parametrize("study", ["first", "second"])
@pytest.mark.full
def test_an_old_release_is_made_again_without_the_users_files(mistaken, study):
    for path in [*mistaken.glob("*.csv"), mistaken / "map.json"]:
        path.unlink()
    assert (
        "gives the same figures" in command(mistaken, "remake", study, "--release", "1", "--out", "again.duckdb").stdout
    )
    figures = ["area", "category", "estimate", "estimate_lower", "estimate_upper"]
    again = Built(mistaken / "again.duckdb", None).table("draft_estimates", study).select(figures)
    assert again.equals(Built(mistaken / "w.duckdb", None).cells(study).select(figures))


def test_every_target_takes_only_the_studies_and_tables_that_are_named(mistaken):
    for target in ("out", "csv:texts", "copy.duckdb", "book.xlsx", "one.csv"):
        command(mistaken, "publish", target, "--study", "first", "--study", "unreviewed", "--tables", "totals")
    book = openpyxl.load_workbook(mistaken / "book.xlsx")
    assert book.sheetnames == ["notes", "totals"]
    assert set(query(mistaken / "copy.duckdb", "show tables")["name"]) == {"totals", "intercensal_publication"}
    for studies in (
        pl.read_parquet(mistaken / "out" / "*.parquet")["study"],
        pl.read_csv(mistaken / "texts" / "*.csv")["study"],
        pl.read_csv(mistaken / "one.csv")["study"],
        query(mistaken / "copy.duckdb", "from totals")["study"],
        [row[0] for row in list(book["totals"].values)[1:]],
    ):
        assert set(studies) == {"first", "unreviewed"}
    command(mistaken, "publish", "map.geojson", "--study", "first", "--tables", "estimates")
    fields = json.loads((mistaken / "map.geojson").read_text())["features"][0]["properties"]
    assert ("estimate_c0" in fields, "share_change_c0" in fields) == (True, False)
    assert 'Did you mean "first"?' in refusal(mistaken, "publish", "out", "--study", "frist")
