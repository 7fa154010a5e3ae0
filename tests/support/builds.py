"""Runs the real command line, and reads what it built.

A build takes seconds, so a test module shares one among many studies.
"""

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
from intercensal.kinds.bootstrap import stream_of

from support.forks import forked

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(sys.executable).parent
SHARED = ROOT.parent / "shared"
KEYS = ["area", "stratum", "category", "period"]


def need(present, what):
    """Return `present` if it is true.

    Otherwise skip the test, or fail it under CI, where nothing may go untested in silence.
    """
    if not present:
        if os.environ.get("CI"):
            pytest.fail(f"{what} is absent")
        pytest.skip(f"{what} is absent")
    return present


def shared(*parts):
    """Return a path within ../shared, the folder of real data and reference results beside the checkout."""
    need(SHARED.is_dir(), "../shared, with the real data and R's results,")
    return SHARED.joinpath(*parts)


def run(*command, cwd=None, env=None, **options):
    """Run a command and capture its output.

    `intercensal` is forked, which is quicker, unless `env` or an option of `subprocess.run` is given.
    """
    environment = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "DO_NOT_TRACK": "1", **(env or {})}
    if command[0] == "intercensal" and not env and not options:
        return forked([str(word) for word in command], cwd, environment)
    return subprocess.run(
        [str(word) for word in command], cwd=cwd, env=environment, capture_output=True, text=True, **options
    )


def succeed(*command, **options):
    """Run a command, and assert that it exits with 0."""
    done = run(*command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def query(database, text, *parameters):
    """Run SQL on a DuckDB file, opened read-only, and return the result as a frame."""
    with duckdb.connect(str(database), read_only=True) as connection:
        return pl.DataFrame(connection.sql(text, params=list(parameters) or None).to_arrow_table())


@dataclass
class Built:
    """A warehouse, and the finished process of the build that wrote it."""

    warehouse: Path
    done: subprocess.CompletedProcess

    def table(self, name, study, **equal):
        """Return a study's rows of a public table, in a fixed order. Keywords filter columns, and None matches null."""
        conditions = "".join(f' and "{column}" is not distinct from ?' for column in equal)
        return query(self.warehouse, f"from {name} where study = ?{conditions} order by all", study, *equal.values())

    def cells(self, study, method=None):
        """Return a study's estimates by the published method, or by the one named. Fail if there are none."""
        rows = self.table("candidate_estimates", study, method=method) if method else self.table("estimates", study)
        assert rows.height, self.table("input_problems", study)["message"].to_list()
        return rows.sort(KEYS)

    def parameter(self, study, method, name, term=None, stratum=None):
        """Return one row of `parameters` as a dict."""
        rows = self.table("parameters", study, method=method, parameter=name, term=term, stratum=stratum)
        return rows.row(0, named=True)

    def statistic(self, study, method, name, **keys):
        """Return one value from `diagnostics`. A key that is not given must be null."""
        keys = dict.fromkeys([*KEYS, "term"]) | keys
        return self.table("diagnostics", study, method=method, statistic=name, **keys)["value"].item()

    def published(self, study):
        """Return the name of the study's published method."""
        return self.cells(study)["method"][0]

    def messages(self, study, code):
        """Return the messages of the study's problems that have this code, as one text."""
        return " ".join(self.table("input_problems", study, code=code)["message"])

    def refusal(self, study):
        """Assert that the study has no release and exactly one error, and return that as "code: message"."""
        errors = self.table("input_problems", study, severity="error")
        assert errors.height == 1, errors["message"].to_list()
        assert self.table("releases", study).is_empty()
        assert errors["message"][0].startswith(f"{study}: ")
        assert errors["message"][0] in self.done.stdout
        return f"{errors['code'][0]}: {errors['message'][0]}"


def build(folder, *files, options=()):
    """Build the study files into w.duckdb in the folder. A study may be refused, but the build must finish."""
    warehouse = folder / "w.duckdb"
    done = run("intercensal", "build", *files, "--warehouse", warehouse, *options)
    assert "Traceback" not in done.stdout + done.stderr
    assert "Results are in" in done.stdout, done.stdout + done.stderr
    return Built(warehouse, done)


def started(studies_file, warehouse, *options):
    """Start a build in a new process, and return without waiting for it."""
    command = [BIN / "intercensal", "build", studies_file, "--warehouse", warehouse, *options]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def signalled(studies_file, warehouse, step, delay, number):
    """Send a build the signal `number`, `delay` seconds after it logs `step`.

    Return the rest of its output, and its exit code.
    """
    with started(studies_file, warehouse, "--verbose") as process:
        assert any(step in line for line in process.stdout), f"the build never reached {step}"
        time.sleep(delay)
        process.send_signal(number)
        return process.stdout.read(), process.wait()


def written(folder, settings, name):
    """Return the settings with each frame saved as a CSV file in the folder, and replaced by {"file": its name}.

    {"rows": frame, ...} is an input with further keys. A setting that is None is left out.
    """
    if isinstance(settings, pl.DataFrame):
        settings.write_csv(folder / f"{name}.csv")
        return {"file": f"{name}.csv"}
    if isinstance(settings, list):
        return [written(folder, item, f"{name}_{k}") for k, item in enumerate(settings)]
    # In `marks` and `columns`, None is a value with a meaning, so they stay as they are.
    if isinstance(settings, dict) and not name.endswith(("_marks", "_columns")):
        saved = {key: written(folder, value, f"{name}_{key}") for key, value in settings.items() if value is not None}
        return saved.pop("rows", {}) | saved
    return settings


def write_studies(folder, studies):
    """Write the studies to studies.yml in the folder, with their frames as CSV files, and return its path."""
    path = folder / "studies.yml"
    path.write_text(
        yaml.safe_dump({name: written(folder, study, name) for name, study in studies.items()}, sort_keys=False)
    )
    return path


def build_studies(folder, studies, **options):
    """Build studies whose inputs are frames."""
    return build(folder, write_studies(folder, studies), **options)


def on_one_stream(studies, like=""):
    """Give the studies seeds with which they all draw the random numbers of the study named `like`.

    A study's random numbers otherwise depend on its name, so that the intervals of two could not be compared.
    """
    return {
        name: study | {"seed": study.get("seed", 0) ^ stream_of(name) ^ stream_of(like)}
        for name, study in studies.items()
    }


def real_study(file, name, folder="studies"):
    """Return the settings of a study in ../shared, with its paths made absolute so that it can be varied."""
    text = shared(folder, file).read_text().replace("../data/", f"{shared('data')}/")
    return yaml.safe_load(text)[name]


def reference(study):
    """Return R's figures for a study, by (method, stratum, name, term), with None for an empty key."""
    rows = pl.read_csv(shared("reference", "figures.csv"), infer_schema=False).filter(study=study)
    return {row[1:5]: float(row[5]) for row in rows.iter_rows()}
