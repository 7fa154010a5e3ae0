"""The command line. Exit 0: all is current. 1: something was refused or failed. 2: wrong usage."""

import argparse
import json
import os
import re
import shutil
import signal
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NoReturn

from intercensal import __version__
from intercensal.common.problems import CommandError, UsageError
from intercensal.common.targets import FORMS

# Every kind has a starter file. Listing those is much quicker than importing the settings.
KIND_NAMES = tuple(sorted(path.stem for path in Path(__file__).with_name("starters").glob("*.yml")))
_COMMANDS = {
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
_ON_A_STUDY = ("approve", "withdraw", "remake", "retire")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that the arguments name, and return its exit code."""
    options = _parser().parse_args(arguments)
    with tempfile.TemporaryDirectory(prefix="intercensal-") as scratch:
        _stop_at_once_on_signals(Path(scratch))
        return _run(options, Path(scratch))


def _run(options: argparse.Namespace, scratch: Path) -> int:
    """Call the command's function, and turn an expected failure into a message. `scratch` is a temporary folder."""
    # The fits use one BLAS thread anyway, and each further thread takes memory.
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
    """Exit at once on Ctrl-C or SIGTERM. That is safe, because every write is one transaction or one rename."""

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
    """An argument parser that keeps addresses and passwords out of its error messages."""

    def error(self, message: str) -> NoReturn:
        # argparse repeats what it did not expect, which may be an address with a password.
        super().error(re.sub(r"(\w+://|password=)\S+", r"\1...", message))


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="intercensal", description="Current small-area estimates from a census and a survey.")
    parser.add_argument("--version", action="version", version=f"intercensal {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {
        name: subparsers.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in _COMMANDS.items()
    }
    _add_shared_arguments(commands)
    _add_review_arguments(commands)
    _add_other_arguments(commands)
    return parser


def _add_shared_arguments(commands: Mapping[str, argparse.ArgumentParser]) -> None:
    """Add the arguments that name the study files, the warehouse and what to publish."""
    for name in ("build", "check"):
        commands[name].add_argument("studies", nargs="+", type=_existing_file, metavar="STUDIES.yml")
        commands[name].add_argument("--json", action="store_true", help="print the summary as JSON")
    for name in ("build", "check", "demo"):
        commands[name].add_argument("--verbose", action="store_true", help="show dbt's own log")
    for name in ("build", "demo", "publish", "report", *_ON_A_STUDY):
        default = Path("demo.duckdb") if name == "demo" else None
        commands[name].add_argument(
            "--warehouse", type=Path, required=default is None, default=default, metavar="FILE.duckdb"
        )
        commands[name].add_argument(
            "--wait", type=float, default=10, metavar="SECONDS", help="how long to wait for a locked file (10)"
        )
    for name in ("publish", "report", *_ON_A_STUDY):
        commands[name].add_argument(
            "--schema", help="the schema of the public tables, if several dbt targets share the file"
        )
    for name in ("build", "publish"):
        commands[name].add_argument(
            "--study", action="append", default=[], help="publish only this study. Repeat it for several"
        )
        commands[name].add_argument(
            "--bom", action="store_true", help="start CSV files with a byte-order mark, for Excel"
        )
        commands[name].add_argument("--tables", metavar="A,B", help="publish only these. draws must be named to leave")


def _add_review_arguments(commands: Mapping[str, argparse.ArgumentParser]) -> None:
    """Add the arguments of the commands that work on one study's releases."""
    for name in _ON_A_STUDY:
        commands[name].add_argument("study", metavar="STUDY")
    for name in ("withdraw", "remake"):
        commands[name].add_argument("--release", type=int, required=True, metavar="N")
    commands["approve"].add_argument(
        "--release", type=int, metavar="N", help="the draft or embargoed release to act on"
    )
    for name in ("approve", "withdraw", "retire"):
        commands[name].add_argument(
            "--note", required=name == "withdraw", metavar="TEXT", help="kept in the release log"
        )
    commands["approve"].add_argument("--at", metavar="TIME", help="embargo it until this ISO time, or now")
    commands["remake"].add_argument("--out", type=Path, metavar="FILE.duckdb", help="keep the results in this new file")


def _add_other_arguments(commands: Mapping[str, argparse.ArgumentParser]) -> None:
    """Add the remaining arguments, each of which belongs to one command."""
    commands["report"].add_argument("--drafts", action="store_true", help="show what is not yet public, marked as such")
    commands["build"].add_argument(
        "--kind", action="append", choices=KIND_NAMES, help="build only studies of this kind"
    )
    commands["build"].add_argument(
        "--publish", action="append", default=[], metavar="TARGET", help=f"then publish to {FORMS}"
    )
    commands["build"].add_argument("--scheduler", metavar="ADDRESS", help="fit on this Dask cluster")
    commands["publish"].add_argument("target", metavar="TARGET", help=FORMS)
    commands["report"].add_argument("--out", type=Path, required=True, metavar="FILE.html")
    commands["demo"].add_argument(
        "--out", type=Path, metavar="FILE.html", help="the report (default: beside the warehouse)"
    )
    commands["inspect"].add_argument("file", type=_existing_file, metavar="FILE")
    commands["inspect"].add_argument("--sheet", help="the sheet of a workbook, or the file in a zip")
    commands["inspect"].add_argument("--encoding", help="the code page of a text file")
    commands["init"].add_argument("file", nargs="?", type=Path, default=Path("studies.yml"), metavar="STUDIES.yml")
    commands["init"].add_argument("--kind", choices=KIND_NAMES, default="composition")
