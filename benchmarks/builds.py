"""Times whole builds, beside `dbt run` of a project with one model."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import yaml
from measuring import BIN, SHARED, Measured, Row, as_command, in_new_process, in_this_process, shared_studies

STUDIES = SHARED / "studies"
_TURNS = 5


def build(study: Path, warehouse: Path, *options: str, fresh: bool = True, log: Path = Path(os.devnull)) -> Measured:
    """Time `intercensal build` of a study file. With `fresh`, the warehouse is deleted first."""
    if fresh:
        warehouse.unlink(missing_ok=True)
    return as_command("", BIN / "intercensal", "build", study, "--warehouse", warehouse, *options, log=log)


def median(runs: Iterable[Measured]) -> Measured:
    ordered = sorted(runs, key=lambda run: run.seconds)
    return ordered[len(ordered) // 2]


def rows(scratch: Path) -> Iterator[Row]:
    warehouse, england = scratch / "w.duckdb", STUDIES / "england_2011.yml"
    # They take turns, so that a slow minute slows them all.
    steps = [
        partial(one_model, scratch),
        partial(_first_ever, england, warehouse),
        partial(build, england, warehouse),
        partial(build, england, warehouse, fresh=False),
        partial(as_command, "", BIN / "intercensal", "check", england),
        partial(in_new_process, _second_from_python, england),
    ]
    turns = [[step() for step in steps] for _ in range(_TURNS)]
    dbt, first, built, again, check, second = map(median, zip(*turns, strict=True))
    yield Row("Build england_2011.yml", built, [dbt], at_most=2.2)
    yield Row("The first such build after installing", first, [dbt])
    yield Row("Build it again, unchanged", again, [dbt], at_most=0.4)
    yield Row("Check it", check, [dbt], at_most=1.3)
    yield Row("A second `intercensal.build` of it in one process", second, [dbt], at_most=1.2)
    lsoa = build(STUDIES / "england_lsoa.yml", warehouse)
    yield Row("Build england_lsoa.yml, 32,744 areas", lsoa, [dbt], at_most=40, note="memory target 2 GB")
    plain = build(_without_replicates(scratch), warehouse)
    yield Row("The same without replicates", plain, [replace(lsoa, name="with 200")])


def one_model(scratch: Path) -> Measured:
    """Time `dbt run` of a new project with one trivial model, which is dbt's fixed cost."""
    folder = Path(tempfile.mkdtemp(dir=scratch))
    (folder / "models").mkdir()
    (folder / "models" / "one.sql").write_text("select 1 as one")
    (folder / "dbt_project.yml").write_text("{name: bare, profile: bare, flags: {send_anonymous_usage_stats: false}}")
    (folder / "profiles.yml").write_text("{bare: {target: dev, outputs: {dev: {type: duckdb, path: bare.duckdb}}}}")
    return as_command("dbt, one model", BIN / "dbt", "run", cwd=folder)


def _first_ever(study: Path, warehouse: Path) -> Measured:
    """Time a build with an empty cache, so that dbt must parse the project."""
    warehouse.unlink(missing_ok=True)
    cache = f"XDG_CACHE_HOME={tempfile.mkdtemp(dir=warehouse.parent)}"
    return as_command("", "env", cache, BIN / "intercensal", "build", study, "--warehouse", warehouse)


def _second_from_python(study: Path) -> Measured:
    """Call `intercensal.build` twice in this process, and return the second call's time."""
    import intercensal

    return [in_this_process(lambda: intercensal.build(study)) for _ in range(2)][1]


def _without_replicates(scratch: Path) -> Path:
    """Write the study of 32,744 areas with no replicates, and return its file."""
    study = shared_studies()["ethnicity_2021_lsoa"] | {"replicates": 0}
    (scratch / "plain.yml").write_text(yaml.safe_dump({"ethnicity_2021_lsoa": study}))
    return scratch / "plain.yml"
