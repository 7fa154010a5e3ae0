"""Tells whether a file was written to between two moments of one run."""

from pathlib import Path


def state(path: Path) -> str:
    """Return a text that changes whenever the file is created, replaced, written to or deleted."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return "absent"
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
