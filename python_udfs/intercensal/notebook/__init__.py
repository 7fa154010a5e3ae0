"""`intercensal.build`: the command line's build, from Python and on data frames."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from threading import Lock
from typing import Any

import duckdb

from intercensal.cli.building import bring_up_to_date
from intercensal.cli.dbt_runs import as_guest
from intercensal.common.problems import BuildError, CommandError
from intercensal.notebook.frames import loaded, without_frames
from intercensal.notebook.result import Result
from intercensal.settings.study_file import StudyFiles, read_study_files
from intercensal.warehouse import files as warehouses

_WAIT_SECONDS = 10
# dbt keeps its state in globals, so two threads cannot build at once.
_ONE_AT_A_TIME = Lock()


def build(
    studies: str | os.PathLike[str] | Mapping[str, Any], warehouse: str | os.PathLike[str] | None = None
) -> Result:
    """Build the studies, and return the public tables as polars frames, such as `.estimates`.

    `studies` is a study file, or a dict of the same settings. In a dict, an input may be a pandas, polars or Arrow
    frame, or `{"frame": ..., "columns": ...}`, and files are found from the working directory.

    Releases are added to the `warehouse`. Without one, no file is left behind. Raises BuildError if a study is refused.
    """
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory(prefix="intercensal-") as folder:
        scratch = Path(folder)
        path = scratch / "warehouse.duckdb" if warehouse is None else Path(warehouse).expanduser()
        try:
            study_files, frames = _read(studies)
            with (
                as_guest(),
                warehouses.for_building(path, scratch, _WAIT_SECONDS) as opened,
                loaded(opened.connection, frames) as tables,
            ):
                outcome = bring_up_to_date(opened, study_files, scratch, tables=tables)
            print(outcome, end="")
            if not outcome.is_current:
                raise BuildError.of(_problems(outcome.entries))
            return Result(path.read_bytes(), str(outcome))
        except CommandError as error:
            raise BuildError(str(error)) from None
        except duckdb.Error as error:
            raise BuildError(warehouses.explain(error, path)) from None


def _read(studies: str | os.PathLike[str] | Mapping[str, Any]) -> tuple[StudyFiles, dict[str, Any]]:
    """Return the studies' settings, and the data frames among them by the refs that now stand in their place."""
    if isinstance(studies, str | os.PathLike):
        return read_study_files([Path(studies).expanduser()]), {}
    if not isinstance(studies, Mapping) or not studies or isinstance(studies.get("kind"), str):
        raise CommandError('studies must be a file, or map each study\'s name to its settings: {"name": {"kind": ...}}')
    settings, frames = without_frames(studies)
    return StudyFiles(settings, dict.fromkeys(settings, Path.cwd() / "studies.yml")), frames


def _problems(summaries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The problems in the studies' summaries as one list, each with the name of its study."""
    problems = []
    for summary in summaries:
        problems += [problem | {"study": summary["study"]} for problem in summary["problems"]]
    return problems
