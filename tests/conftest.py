"""Sorts the tests into tiers and into groups for the workers, and makes the builds that several files share."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pytest
from filelock import FileLock
from support import made_up
from support.builds import Built, build_studies, succeed
from support.forks import TEMPLATES_VARIABLE
from support.projects import repository
from threadpoolctl import threadpool_limits

# Labels that would do harm if they were ever run as HTML, SQL, a formula, Jinja or TeX.
HOSTILE = [
    "<script>alert(1)</script>",
    "'); drop table estimates; --",
    "=1+1",
    "{{ x }}",
    "{=1+1}",
    "</script><img src=x> $\\frac{$",
]


TESTS = Path(__file__).parent

# `make full` has the tests that need the demo, a browser, PostgreSQL or real data. They are known by a fixture that
# they use, or by a function that they call.
FULL_FIXTURES = {"checkout", "chromium", "server", "real"}
FULL_FUNCTIONS = {"chromium", "postgres", "real_study"}
# It also has these files, and the tests marked `slow`, so that `make test` takes at most five minutes.
FULL_FILES = {
    # Real data, and the browser.
    "publishing/test_map.py",
    "publishing/test_readers.py",
    "publishing/test_report.py",
    "studies/test_england.py",
    "studies/test_real_surveys.py",
    # Seeded random studies, and collections of past faults.
    "intake/test_accounting.py",
    "publishing/test_leak_cases.py",
    "publishing/test_programmes.py",
    "publishing/test_routes_back.py",
    "studies/test_cases.py",
    "studies/test_mean_cases.py",
    "studies/test_properties.py",
    # Many builds or publications, one after another.
    "publishing/test_disclosure.py",
    "publishing/test_map_files.py",
    "publishing/test_respondents.py",
    "publishing/test_windows.py",
    "releases/test_chained_releases.py",
    "releases/test_dbt_package.py",
    "releases/test_draws.py",
    "releases/test_notebook.py",
    "releases/test_reruns.py",
    # Further features of studies. Each kind's own file stays in `make test`.
    "studies/test_chains.py",
    "studies/test_demo.py",
    "studies/test_designs.py",
    "studies/test_doubts.py",
    "studies/test_evidence.py",
    "studies/test_hierarchical.py",
    "studies/test_places.py",
    "studies/test_records_and_covariates.py",
    "studies/test_years.py",
}

# The tests of these folders start builds. They run first, so that the short tests even out the workers' ends.
FIRST_FOLDERS = {"publishing", "releases", "studies"}

# The tests of these files share no slow fixture within a worker, so each may go to either worker.
UNGROUPED_FILES = {"test_interruptions.py", "test_docs.py", "test_compatibility.py", "test_programmes.py"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Order the tests, and give each its tier and the group of tests with which it must share a worker."""
    items.sort(key=lambda item: item.path.parent.name not in FIRST_FOLDERS)
    for item in items:
        if belongs_in_full(item):
            item.add_marker(pytest.mark.full)
        if item.path.name not in UNGROUPED_FILES:
            item.add_marker(pytest.mark.xdist_group(group_of(item)))


def belongs_in_full(item):
    names_in_its_code = item.function.__code__.co_names
    return bool(
        FULL_FIXTURES.intersection(item.fixturenames)
        or FULL_FUNCTIONS.intersection(names_in_its_code)
        or item.path.relative_to(TESTS).as_posix() in FULL_FILES
        or item.get_closest_marker("slow")
    )


def group_of(item):
    """Name a test's group after the build that it shares with other files, or else after its file.

    A group runs on one worker, which then makes each of its builds once.
    """
    shared_builds = {"story", "atlas"}.intersection(item.fixturenames)
    return min(shared_builds, default=f"{item.path.parent.name}_{item.path.stem}")


@pytest.fixture(scope="session")
def run_folder(tmp_path_factory):
    """A temporary folder that all the workers of this run share."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture(scope="session", autouse=True)
def _caches_of_the_run(run_folder):
    """The workers share dbt's parses and compiled templates, and leave the developer's own cache alone."""
    (run_folder / "templates").mkdir(exist_ok=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(run_folder / "cache"))
        patch.setenv(TEMPLATES_VARIABLE, str(run_folder / "templates"))
        yield


@pytest.fixture(scope="session", autouse=True)
def _single_threaded_algebra():
    """Linear algebra gets one thread, as in a build. Further ones spin while they wait, and slow the other worker."""
    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1):
        # The command line sets this too, but a forked one has loaded the library by then.
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        yield


@pytest.fixture(scope="session")
def hostile():
    return HOSTILE


@pytest.fixture(scope="session")
def checkout(run_folder):
    """A copy of the project in which the demo has been built. The first worker that needs it builds it for all."""
    folder, finished = run_folder / "checkout", run_folder / "checkout.finished"
    with FileLock(run_folder / "checkout.lock"):
        if not finished.exists():
            folder.mkdir(exist_ok=True)
            succeed("intercensal", "demo", cwd=repository(folder))
            finished.touch()
    return folder


@dataclass
class Story:
    """Three builds of one warehouse: the first, the same with its rows reversed, and one with changes.

    Each has its own copy of the warehouse as it then stood.
    """

    folder: Path
    studies: dict
    first: Built
    again: Built
    changed: Built
    hostile = HOSTILE


@pytest.fixture(scope="session")
def story(tmp_path_factory):
    folder = tmp_path_factory.mktemp("story")
    names = made_up.area_lookup(24, zone=3).with_columns(area_name=pl.Series(HOSTILE * 4))
    people = made_up.relabelled(made_up.composition(strata=2), "category", {"c2": HOSTILE[5]})
    studies = {
        "people": people | {"areas": names, "roll_up": ["zone"]},
        "guarded": made_up.composition(categories=7)
        | {"disclosure": {"round_to": 5, "withhold_below": 300, "withhold_cv_above": 0.2, "protect": False}},
        "table": made_up.crosstab(disclosure={"round_to": 1}, columns={"period": "Census_Year"}),
        "hidden": made_up.coverage(failure=0.2, disclosure={"round_to": 10, "withhold_below": 1e9}),
        "thin": made_up.crosstab(disclosure={"withhold_below": 60}),
        "path": made_up.trend(areas=24, area_totals=None) | {"areas": names},
        "missed": made_up.coverage(failure=0.2, simulations=20),
        "left_out": made_up.composition(methods=["spree"]),
    }

    def kept(built, name):
        """Copy the warehouse, so that later builds leave this one as it is."""
        return Built(Path(shutil.copy(built.warehouse, folder / f"{name}.v1.duckdb")), built.done)

    first = kept(build_studies(folder, studies), "first")
    again = kept(build_studies(folder, made_up.mapped(studies, lambda frame: frame.reverse())), "again")
    changes = {
        "people": studies["people"]
        | {"survey": made_up.setting(people["survey"], {"count": 77}, area="001", stratum="s0", category="c1")},
        "guarded": studies["guarded"] | {"seed": 1},
        "missed": studies["missed"] | {"census": {"file": "gone.csv"}},
    }
    later = {name: study for name, study in (studies | changes).items() if name != "left_out"}
    changed = kept(build_studies(folder, later), "changed")
    return Story(folder, studies, first, again, changed)
