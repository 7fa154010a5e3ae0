"""The command line. Exit 0: all is current. 1: something was refused or failed. 2: wrong usage."""

import argparse
import json
import os
import re
import shutil
import signal
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from intercensal import __version__
from intercensal.common.problems import CommandError, UsageError
from intercensal.common.targets import FORMS

KIND_NAMES = ("composition", "crosstab", "trend", "coverage", "mean")
_ON_A_STUDY = ("approve", "withdraw", "remake", "retire")


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    with tempfile.TemporaryDirectory(prefix="intercensal-") as scratch:
        _stop_at_once_on_signals(Path(scratch))
        return _run(options, Path(scratch))


def _run(options: argparse.Namespace, scratch: Path) -> int:
    # The fits use one thread of it anyway, and each further one takes memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imported late, so that --help is quick and Ctrl-C is already handled.
    import duckdb

    from intercensal.cli import commands
    from intercensal.warehouse.files import explain

    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    tempfile.tempdir = str(scratch)
    try:
        return getattr(commands, options.command)(options, scratch)
    except (CommandError, OSError, duckdb.Error) as error:
        message = str(error) if isinstance(error, CommandError) else explain(error, getattr(options, "warehouse", None))
        print(f"intercensal: {message}", file=sys.stderr)
        if getattr(options, "json", False):
            print(json.dumps({"ok": False, "error": message}, indent=2))
        return 2 if isinstance(error, UsageError) else 1
    finally:
        tempfile.tempdir = None


def _stop_at_once_on_signals(scratch: Path) -> None:
    """Every write is one transaction or one rename, so there is nothing to wind down."""

    def stop(number: int, frame: object) -> None:
        os.write(2, b"\nintercensal: interrupted. Nothing was lost: the last releases stand. Run it again to finish.\n")
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(128 + number)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)


def _existing_file(text: str) -> Path:
    if not Path(text).is_file():
        raise argparse.ArgumentTypeError(f"{text} is not a file")
    return Path(text)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # argparse repeats what it did not expect, which may be an address with a password.
        super().error(re.sub(r"(\w+://|password=)\S+", r"\1...", message))


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="intercensal", description="Current small-area estimates from a census and a survey.")
    parser.add_argument("--version", action="version", version=f"intercensal {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    summaries = {
        "build": "fit the studies that changed, and release their figures",
        "check": "list every problem in the studies and their inputs, without fitting",
        "inspect": "show how a file is read, and an input block for it",
        "demo": "build the made-up demo, print some estimates and write a report",
        "publish": "copy the released figures to where people read them",
        "report": "write the released figures as one HTML page",
        "approve": "make a study's latest draft current, now or from a given time",
        "withdraw": "take one release out of all that readers get, and tell them why",
        "remake": "fit an earlier release again from its kept inputs, and compare the figures",
        "retire": "take a study out of the latest views, reports and publishes, and keep its history",
        "init": "write a commented starter study",
        "schema": "print the JSON Schema of study files",
    }
    command = {
        name: subparsers.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in summaries.items()
    }
    for name in ("build", "check"):
        command[name].add_argument("studies", nargs="+", type=_existing_file, metavar="STUDIES.yml")
        command[name].add_argument("--json", action="store_true", help="print the summary as JSON")
    for name in ("build", "check", "demo"):
        command[name].add_argument("--verbose", action="store_true", help="show dbt's own log")
    for name in ("build", "demo", "publish", "report", *_ON_A_STUDY):
        default = Path("demo.duckdb") if name == "demo" else None
        command[name].add_argument(
            "--warehouse", type=Path, required=default is None, default=default, metavar="FILE.duckdb"
        )
        command[name].add_argument(
            "--wait", type=float, default=10, metavar="SECONDS", help="how long to wait for a locked file (10)"
        )
    for name in ("publish", "report", *_ON_A_STUDY):
        command[name].add_argument(
            "--schema", help="the schema of the public tables, if several dbt targets share the file"
        )
    for name in ("build", "publish"):
        command[name].add_argument(
            "--study", action="append", default=[], help="publish only this study. Repeat it for several"
        )
        command[name].add_argument(
            "--bom", action="store_true", help="start CSV files with a byte-order mark, for Excel"
        )
        command[name].add_argument("--tables", metavar="A,B", help="publish only these. draws must be named to leave")
    for name in _ON_A_STUDY:
        command[name].add_argument("study", metavar="STUDY")
    for name in ("withdraw", "remake"):
        command[name].add_argument("--release", type=int, required=True, metavar="N")
    command["approve"].add_argument("--release", type=int, metavar="N", help="the draft or embargoed release to act on")
    for name in ("approve", "withdraw", "retire"):
        command[name].add_argument("--note", required=name == "withdraw", metavar="TEXT", help="kept with the act")
    command["approve"].add_argument("--at", metavar="TIME", help="embargo it until this ISO time, or now")
    command["remake"].add_argument("--out", type=Path, metavar="FILE.duckdb", help="keep the results in this new file")
    command["report"].add_argument("--drafts", action="store_true", help="show what is not yet public, marked as such")
    command["build"].add_argument("--kind", action="append", choices=KIND_NAMES, help="build only studies of this kind")
    command["build"].add_argument(
        "--publish", action="append", default=[], metavar="TARGET", help=f"then publish to {FORMS}"
    )
    command["build"].add_argument("--scheduler", metavar="ADDRESS", help="fit on this Dask cluster")
    command["publish"].add_argument("target", metavar="TARGET", help=FORMS)
    command["report"].add_argument("--out", type=Path, required=True, metavar="FILE.html")
    command["demo"].add_argument(
        "--out", type=Path, metavar="FILE.html", help="the report (default: beside the warehouse)"
    )
    command["inspect"].add_argument("file", type=_existing_file, metavar="FILE")
    command["inspect"].add_argument("--sheet", help="the sheet of a workbook, or the file in a zip")
    command["inspect"].add_argument("--encoding", help="the code page of a text file")
    command["init"].add_argument("file", nargs="?", type=Path, default=Path("studies.yml"), metavar="STUDIES.yml")
    command["init"].add_argument("--kind", choices=KIND_NAMES, default="composition")
    return parser
