"""Builds that several test files share, and which tests must run on one worker to share them."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pytest
from support import made_up
from support.builds import Built, build_studies, succeed
from support.projects import repository

HOSTILE = [
    "<script>alert(1)</script>",
    "'); drop table estimates; --",
    "=1+1",
    "{{ x }}",
    "{=1+1}",
    "</script><img src=x> $\\frac{$",
]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a slow fixture go to one worker, which builds it once. Slow tests of their own go anywhere."""
    for item in items:
        if item.path.name not in (
            "test_interruptions.py",
            "test_docs.py",
            "test_compatibility.py",
            "test_programmes.py",
        ):
            shared = {"story", "atlas"}.intersection(item.fixturenames)
            item.add_marker(pytest.mark.xdist_group(min(shared, default=item.path.stem)))


@pytest.fixture(scope="session", autouse=True)
def _cache_of_the_run(tmp_path_factory):
    """The workers share one cache, which is not the developer's."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str((base.parent if base.name.startswith("popen") else base) / "cache"))
        yield


@pytest.fixture(scope="session")
def hostile():
    return HOSTILE


@pytest.fixture(scope="session")
def checkout(tmp_path_factory):
    """A copy of the project in which the demo has been built."""
    folder = repository(tmp_path_factory.mktemp("checkout"))
    succeed("intercensal", "demo", cwd=folder)
    return folder


@dataclass
class Story:
    """Three builds: the first, the same again, and one with changes. Each has its own copy of the warehouse."""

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
        return Built(Path(shutil.copy(built.warehouse, folder / f"{name}.v1.duckdb")), built.done)

    first = kept(build_studies(folder, studies), "first")
    again = kept(build_studies(folder, made_up.mapped(studies, lambda frame: frame.reverse())), "again")
    changes = {
        "people": studies["people"]
        | {"survey": made_up.setting(people["survey"], {"count": 77}, area="001", stratum="s0", category="c1")},
        "guarded": studies["guarded"] | {"seed": 1},
        "missed": studies["missed"] | {"census": {"file": "gone.csv"}},
    }
    changed = kept(
        build_studies(folder, {name: one for name, one in (studies | changes).items() if name != "left_out"}), "changed"
    )
    return Story(folder, studies, first, again, changed)
