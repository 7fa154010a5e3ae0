"""Bytes kept between runs in the user's cache folder. Whatever is wrong with the folder counts as a miss."""

import hashlib
import os
import secrets
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

_MOST_ENTRIES = 40
_DIGEST_BYTES = 32


def recall(key: str) -> bytes | None:
    """Return the bytes kept under this key, or None if they are absent, damaged or writable by another user."""
    with suppress(OSError, RuntimeError), (_folder() / key).open("rb") as file:
        # dbt's parsed project holds code that will be run, so a file that someone else could write is not used.
        status = os.fstat(file.fileno())
        is_private = not hasattr(os, "geteuid") or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)
        digest, content = file.read(_DIGEST_BYTES), file.read()
        if is_private and digest == _digest(key, content):
            return content
    return None


def keep(key: str, content: bytes) -> None:
    """Store the bytes under this key in one step, and delete all but the newest entries."""
    with suppress(OSError, RuntimeError):
        folder = _folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = folder / f"{key}.{secrets.token_hex(8)}"
        try:
            draft.touch(mode=0o600, exist_ok=False)
            draft.write_bytes(_digest(key, content) + content)
            draft.replace(folder / key)
        finally:
            draft.unlink(missing_ok=True)
        for old in sorted(folder.iterdir(), key=lambda entry: -entry.stat().st_mtime)[_MOST_ENTRIES:]:
            old.unlink()


def _folder() -> Path:
    return user_cache_path("intercensal", appauthor=False) / "parsed"


def _digest(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
