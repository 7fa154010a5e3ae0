"""How the releases of a chain follow one another: on the command line, and in a dbt project."""

import json
import shutil

import pytest
from support import made_up
from support.builds import build_studies, query, run, succeed, write_studies, written
from support.projects import repository, users_project

pytestmark = pytest.mark.full

PEOPLE = made_up.composition(areas=8, methods=["hierarchical"])
CHAIN = {
    "first": PEOPLE | {"category_totals": None},
    "second": PEOPLE | {"category_totals": {"study": "first", "sum_over": "area"}},
    "third": PEOPLE | {"category_totals": {"study": "second", "sum_over": "area"}},
    "apart": PEOPLE,
}
FEWER = made_up.setting(PEOPLE["survey"], {"count": 5, "weighted": 250.0}, area="001", category="c0")
STANDING = "select study, release, made_from from releases qualify release = max(release) over (partition by study)"


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """The folder in which the chain was first built, and a copy of it that no test changes."""
    folder = tmp_path_factory.mktemp("chain")
    built = build_studies(folder, CHAIN)
    assert built.done.stderr.count("first: reading inputs") == 1
    shutil.copytree(folder, kept := tmp_path_factory.mktemp("kept"), dirs_exist_ok=True)
    return folder, kept


@pytest.fixture
def folder(first):
    """The folder as the first build left it. It keeps its path, which is part of the build's cache key."""
    shutil.copytree(first[1], first[0], dirs_exist_ok=True)
    return first[0]


def standing(warehouse, schema=""):
    """Each study's last release, with the releases of other studies that it was made from."""
    rows = query(warehouse, STANDING.replace("releases", f"{schema}releases")).rows()
    return {study: (release, json.loads(sources or "{}")) for study, release, sources in rows}


def test_an_unchanged_chain_starts_no_dbt(folder):
    done = build_studies(folder, CHAIN).done
    assert ("starting dbt" in done.stderr, done.stdout.count("unchanged at release 1")) == (False, 4)


def test_a_change_refits_what_rests_on_it_and_nothing_else(folder):
    built = build_studies(folder, CHAIN | {"second": CHAIN["second"] | {"survey": FEWER}})
    assert [line.strip() for line in built.done.stderr.splitlines() if "fitting" in line] == [
        "second: fitting",
        "third: fitting",
    ]
    assert standing(built.warehouse) == {
        "first": (1, {}),
        "second": (2, {"first": 1}),
        "third": (2, {"second": 2}),
        "apart": (1, {}),
    }


def test_a_refusal_stops_all_that_rests_on_it_and_the_last_releases_stay(folder):
    before = query(folder / "w.duckdb", "from estimates order by all")
    broken = CHAIN | {"first": CHAIN["first"] | {"survey": {"file": "gone.csv"}}}
    done = build_studies(folder, broken | {"third": CHAIN["third"] | {"seed": 1}}).done
    assert (done.returncode, done.stdout.count("REFUSED; release 1 stands")) == (1, 3)
    assert query(folder / "w.duckdb", "from estimates order by all").equals(before)


def test_a_study_that_is_only_in_the_warehouse_is_read_until_it_is_retired(folder):
    later = {"fourth": CHAIN["third"]}
    assert standing(build_studies(folder, later).warehouse)["fourth"] == (1, {"second": 1})
    assert (
        "without it: fourth, third"
        in succeed("intercensal", "retire", "second", "--warehouse", folder / "w.duckdb").stdout
    )
    built = build_studies(folder, later)
    assert "(study second) is retired" in built.messages("fourth", "study_unavailable")
    assert standing(built.warehouse)["fourth"] == (1, {"second": 1})


def test_check_reads_the_other_inputs_of_a_later_study(tmp_path):
    file = write_studies(tmp_path, CHAIN | {"third": CHAIN["third"] | {"survey": {"file": "gone.csv"}}})
    found = json.loads(run("intercensal", "check", file, "--json").stdout)
    assert [(problem["study"], problem["code"]) for problem in found["problems"]] == [("third", "missing_file")]
    assert "second: category_totals is another study's" in found["unread"][0]


def test_in_a_dbt_project_a_later_study_waits_for_the_next_run(tmp_path):
    (project := tmp_path / "shop").mkdir()
    (package := tmp_path / "package").mkdir()
    studies = {name: written(project, CHAIN[name], name) for name in ("first", "second")}
    users_project(project, repository(package), {}, vars={"intercensal_studies": studies})

    def after_a_run():
        said = "second: category_totals (study first) is fitted first" in succeed("dbt", "run", cwd=project).stdout
        return said, standing(project / "shop.duckdb", "analytics_intercensal.")

    assert after_a_run() == (True, {"first": (1, {})})
    # The figures that it waited for are about to be replaced, so it waits again.
    FEWER.write_csv(project / "first_survey.csv")
    assert after_a_run() == (True, {"first": (2, {})})
    assert after_a_run() == (False, {"first": (2, {}), "second": (1, {"first": 2})})
