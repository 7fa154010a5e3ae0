"""Runs the real command line. A build takes seconds, so a test module shares one among many studies."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import duckdb
import polars as pl
import pytest
import yaml
from intercensal.kinds.results import stream_of

from support.forks import forked

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(sys.executable).parent
SHARED = ROOT.parent / "shared"
KEYS = ["area", "stratum", "category", "period"]


def need(present, what):
    """Skip on a developer's machine, and fail under CI, where nothing may go untested in silence."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is absent")
    return present


def shared(*parts):
    need(SHARED.is_dir(), "../shared, with the real data and R's results,")
    return SHARED.joinpath(*parts)


def run(*command, cwd=None, env=None, **options):
    environment = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "DO_NOT_TRACK": "1", **(env or {})}
    if command[0] == "intercensal" and not env and not options:
        return forked([str(word) for word in command], cwd, environment)
    return subprocess.run(
        [str(word) for word in command], cwd=cwd, env=environment, capture_output=True, text=True, **options
    )


def succeed(*command, **options):
    done = run(*command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def query(database, text, *parameters):
    with duckdb.connect(str(database), read_only=True) as connection:
        return pl.DataFrame(connection.sql(text, params=list(parameters) or None).to_arrow_table())


@dataclass
class Built:
    warehouse: Path
    done: subprocess.CompletedProcess

    def table(self, name, study, **equal):
        """A study's rows of a public table, in a fixed order. None matches null."""
        conditions = "".join(f' and "{column}" is not distinct from ?' for column in equal)
        return query(self.warehouse, f"from {name} where study = ?{conditions} order by all", study, *equal.values())

    def cells(self, study, method=None):
        rows = self.table("candidate_estimates", study, method=method) if method else self.table("estimates", study)
        assert rows.height, self.table("input_problems", study)["message"].to_list()
        return rows.sort(KEYS)

    def parameter(self, study, method, name, term=None, stratum=None):
        return self.table("parameters", study, method=method, parameter=name, term=term, stratum=stratum).row(
            0, named=True
        )

    def statistic(self, study, method, name, **keys):
        keys = dict.fromkeys([*KEYS, "term"]) | keys
        return self.table("diagnostics", study, method=method, statistic=name, **keys)["value"].item()

    def published(self, study):
        return self.cells(study)["method"][0]

    def messages(self, study, code):
        return " ".join(self.table("input_problems", study, code=code)["message"])

    def refusal(self, study):
        """The one error of a study that has no release, as "code: message"."""
        errors = self.table("input_problems", study, severity="error")
        assert errors.height == 1, errors["message"].to_list()
        assert self.table("releases", study).is_empty()
        assert errors["message"][0].startswith(f"{study}: ")
        assert errors["message"][0] in self.done.stdout
        return f"{errors['code'][0]}: {errors['message'][0]}"


def build(folder, *files, options=()):
    warehouse = folder / "w.duckdb"
    done = run("intercensal", "build", *files, "--warehouse", warehouse, *options)
    assert "Traceback" not in done.stdout + done.stderr
    assert "Results are in" in done.stdout, done.stdout + done.stderr
    return Built(warehouse, done)


def started(studies_file, warehouse, *options):
    command = [BIN / "intercensal", "build", studies_file, "--warehouse", warehouse, *options]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def signalled(studies_file, warehouse, step, delay, number):
    with started(studies_file, warehouse, "--verbose") as process:
        assert any(step in line for line in process.stdout), f"the build never reached {step}"
        time.sleep(delay)
        process.send_signal(number)
        return process.stdout.read(), process.wait()


def written(folder, settings, name):
    """Settings in which each frame is saved as a CSV file. {"rows": frame, ...} is an input with further keys."""
    if isinstance(settings, pl.DataFrame):
        settings.write_csv(folder / f"{name}.csv")
        return {"file": f"{name}.csv"}
    if isinstance(settings, list):
        return [written(folder, one, f"{name}_{k}") for k, one in enumerate(settings)]
    if isinstance(settings, dict) and not name.endswith(("_marks", "_columns")):
        own = {key: written(folder, one, f"{name}_{key}") for key, one in settings.items() if one is not None}
        return own.pop("rows", {}) | own
    return settings


def write_studies(folder, studies):
    path = folder / "studies.yml"
    path.write_text(
        yaml.safe_dump({name: written(folder, one, name) for name, one in studies.items()}, sort_keys=False)
    )
    return path


def build_studies(folder, studies, **options):
    return build(folder, write_studies(folder, studies), **options)


def on_one_stream(studies, like=""):
    """With seeds that give them all the random numbers of the study `like`, so that their intervals can be compared."""
    return {
        name: study | {"seed": study.get("seed", 0) ^ stream_of(name) ^ stream_of(like)}
        for name, study in studies.items()
    }


def real_study(file, name, folder="studies"):
    """A study in ../shared, with its paths made absolute so that it can be varied."""
    text = shared(folder, file).read_text().replace("../data/", f"{shared('data')}/")
    return yaml.safe_load(text)[name]


def reference(study):
    """R's figures by (method, stratum, name, term), with None for an empty key."""
    rows = pl.read_csv(shared("reference", "figures.csv"), infer_schema=False).filter(study=study)
    return {row[1:5]: float(row[5]) for row in rows.iter_rows()}
