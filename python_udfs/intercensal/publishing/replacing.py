"""Replaces a file in one step, and only if intercensal wrote it."""

import glob
import os
import re
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from intercensal.common.problems import CommandError


def not_ours(what: object) -> CommandError:
    return CommandError(
        f"{what} exists, and is not as intercensal wrote it. It is untouched: move it, or name another target."
    )


def in_use(path: Path) -> CommandError:
    return CommandError(
        f"{path} is open in another program, or may not be written, so nothing was published. Close it and run again."
    )


def flush(path: Path) -> None:
    """Wait until the file's bytes are on the disk."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


@contextmanager
def replacing(path: Path, is_ours: Callable[[Path], bool]) -> Iterator[Path]:
    """Yield the path of a draft beside the file, and move the draft over the file once it is written.

    Readers see the old file or the new one, never a part. An existing file is refused unless it is empty or `is_ours`.
    """
    try:
        if path.exists() and (not path.is_file() or (path.stat().st_size > 0 and not is_ours(path))):
            raise not_ours(path)
        path = path.resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        _clear_abandoned_drafts(path)
        draft = path.with_name(f".{path.name}.{secrets.randbelow(10**12)}.draft")
        with _owning(draft, wait=-1):
            yield draft
            flush(draft)
            if path.exists():
                draft.chmod(path.stat().st_mode)
            draft.replace(path)
    except PermissionError:
        # Windows will neither read nor replace a file that Excel or a dashboard holds.
        raise in_use(path) from None


@contextmanager
def _owning(draft: Path, wait: float) -> Iterator[None]:
    """Hold the draft's lock, and afterwards remove what is left of the draft. A `wait` of -1 has no limit.

    The lock shows that the draft's writer is alive. It ends with the process, however that ends.
    """
    lock = draft.with_name(f"{draft.name}.lock")
    with FileLock(lock, timeout=wait):
        try:
            yield
        finally:
            for leftover in (draft, draft.with_name(f"{draft.name}.wal"), draft.with_name(f"tmp_{draft.name}")):
                leftover.unlink(missing_ok=True)
            # Windows keeps a file that is open, and there the library removes it.
            with suppress(OSError):
                lock.unlink()


def _clear_abandoned_drafts(path: Path) -> None:
    """Remove the drafts of this file whose writers have died, which are those whose locks are free."""
    for found in path.parent.glob(f".{glob.escape(path.name)}.*.draft*"):
        if name := re.fullmatch(rf"(\.{re.escape(path.name)}\.\d+\.draft)(\.wal|\.lock)?", found.name):
            with suppress(OSError), _owning(path.with_name(name[1]), wait=0):
                pass
