"""Problems of a study, and the wording that all messages share."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, Literal

from intercensal.common.problem_codes import ErrorCode, WarningCode

QUOTING_ADVICE = "YAML reads an unquoted 005, 010 or No as 5, 8 and false: put the label in quotes."
BACKSLASH_ADVICE = (
    "in double quotes, YAML reads a backslash as an escape. Write a Windows path with forward slashes, as "
    "C:/data/census.csv, or in single quotes"
)


@dataclass(frozen=True)
class Problem:
    """One row of input_problems. `text` follows the study's name, and starts with the input's if there is one."""

    severity: Literal["error", "warning"]
    code: ErrorCode | WarningCode
    text: str
    input: str | None = None
    file: str | None = None
    line: int | None = None

    def row(self, study: str) -> dict[str, str | int | None]:
        """Return the problem as a row of input_problems for this study."""
        return {
            "study": study,
            "input": self.input,
            "severity": self.severity,
            "code": self.code,
            "message": f"{study}: {self.text}",
            "file": self.file,
            "line": self.line,
        }


class RefusalError(Exception):
    """Stops work on an input or a study. Whoever catches it records the problem."""

    def __init__(self, code: ErrorCode, text: str, *, input: str | None = None, line: int | None = None) -> None:
        super().__init__(text)
        self.code = code
        self.problem = Problem("error", code, text, input, line=line)

    def __reduce__(self) -> tuple[object, ...]:
        """Make the error picklable, so that it can come back from a worker process."""
        return RefusalError, (self.code, str(self)), vars(self)


class CommandError(Exception):
    """A command cannot go on. The message is all that the user needs to see."""


class UsageError(CommandError):
    """The command itself is wrong, so running it again cannot help."""


class BuildError(Exception):
    """`intercensal.build` was refused or failed. `problems` has the rows of input_problems, if it came so far."""

    def __init__(self, message: str, problems: Iterable[dict[str, Any]] = ()) -> None:
        super().__init__(message)
        self.problems = list(problems)

    @classmethod
    def of(cls, problems: list[dict[str, Any]]) -> "BuildError":
        """Make the error from rows of input_problems. Its message lists the errors, or all rows if none is one."""
        causes = [problem for problem in problems if problem["severity"] == "error"] or problems
        return cls("\n".join(f"[{problem['code']}] {problem['message']}" for problem in causes), problems)


def listed(labels: Iterable[object], most: int = 8) -> str:
    """Join labels for a message. They are quoted, so that stray spaces show, and cut short after `most`."""
    quoted = [f'"{str(label)[:120]}"' for label in labels]
    shown = ", ".join(quoted[:most])
    return f"{shown} and {len(quoted) - most:,} more" if len(quoted) > most else shown


def suggestion(given: str, known: Iterable[str], most: int = 30) -> str:
    """Return a sentence that offers the known name nearest to the given one, or else lists the known names."""
    choices = list(known)
    nearest = get_close_matches(given, choices[:5000], n=1, cutoff=0.6)
    return f'Did you mean "{nearest[0]}"?' if nearest else f"The choices are {listed(choices, most)}."


def unreadable(error: Exception) -> Problem:
    """Turn DuckDB's error on reading a file or table into a problem, without the name of the error's class."""
    cause = re.sub(r"^[\w ]*Error: ", "", str(error).splitlines()[0])
    return Problem("error", "unreadable_file", f"cannot be read: {cause[:200]}")


def unexpected(step: str, error: Exception) -> Problem:
    """Turn an exception that stopped one study into a problem of that study, so that the others can go on."""
    if isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryException":
        return Problem("error", "too_large", f"{step} ran out of memory. Ask for fewer methods, or split the study.")
    text = f"{step} stopped on {type(error).__name__}: {error}. This is a fault in intercensal: please report it."
    return Problem("error", "fit_failed", text)
