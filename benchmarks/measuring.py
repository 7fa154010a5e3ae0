"""Times a piece of work in a separate process, so that the peak memory is that of the work alone."""

import multiprocessing
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from typing import Any

import yaml

SHARED = Path(__file__).resolve().parents[2] / "shared"
BIN = Path(sys.executable).parent
# What is timed.
Work = Callable[[], object]
# A study's settings, as in a YAML file.
Study = dict[str, Any]
# The type of `accuracy.scored`, which builds studies in a folder and returns the rows of a query on the warehouse.
Scored = Callable[[dict[str, Study], Path, str], list[dict[str, Any]]]


@dataclass(frozen=True)
class Measured:
    """The time and peak memory of one run. `name` labels a peer in the table, and is empty for intercensal itself."""

    name: str
    seconds: float
    megabytes: float
    cpu_seconds: float = float("nan")


@dataclass(frozen=True)
class Row:
    """A row of the table of speeds, which compares our run with the fastest peer.

    Its target is to be `at_least` so many times as fast, or to take `at_most` so many times as long.
    """

    work: str
    ours: Measured
    peers: list[Measured]
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""


def shared_studies(folder: str = "studies", pattern: str = "*.yml") -> dict[str, Study]:
    """Return the studies of the matching files in a folder of ../shared, by name, with their paths made absolute."""
    studies: dict[str, Study] = {}
    for path in sorted((SHARED / folder).glob(pattern)):
        studies |= yaml.safe_load(path.read_text().replace("../data/", f"{SHARED}/data/"))
    return studies


def in_python(name: str, prepare: Callable[..., Work], *arguments: Any, scale: float = 1.0) -> Measured:
    """Time the function that `prepare(*arguments)` returns, in a new process. Preparing it is not timed.

    The time is the best of up to forty runs within six seconds, multiplied by `scale`.
    """
    run = in_new_process(_best_time, prepare, arguments)
    return Measured(name, run.seconds * scale, run.megabytes)


def in_r(name: str, case: str, *arguments: object) -> Measured:
    """Run one case of peers.R, which times itself."""
    command = ["Rscript", Path(__file__).with_name("peers.R"), case, *map(str, arguments)]
    seconds, kilobytes = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[-2:]
    return Measured(name, float(seconds), float(kilobytes) / 1024)


def as_command(name: str, *command: object, cwd: Path | None = None, log: Path = Path(os.devnull)) -> Measured:
    """Run a command once and measure it. Its output goes to `log`, and a failure raises an error."""
    started, words = time.perf_counter(), [str(word) for word in command]
    with log.open("w") as output, subprocess.Popen(words, cwd=cwd, stdout=output, stderr=output) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed. {log.read_text()[-2000:]}")
    return Measured(name, time.perf_counter() - started, usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime)


def in_this_process(work: Work) -> Measured:
    """Run the work once, silently. The memory is this process's peak so far."""
    started = time.perf_counter()
    with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
        work()
    seconds = time.perf_counter() - started
    return Measured("", seconds, int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in another process, and return its result.

    This process then stays small, which matters because a child's peak memory starts from its parent's.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _best_time(prepare: Callable[..., Work], arguments: tuple[Any, ...]) -> Measured:
    work, runs = prepare(*arguments), []
    while len(runs) < 40 and sum(run.seconds for run in runs) < 6:
        runs.append(in_this_process(work))
    return Measured("", min(run.seconds for run in runs), runs[-1].megabytes)
