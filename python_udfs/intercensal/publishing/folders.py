"""Publishes a folder with one file per table, all of which change together.

Publishing writes a complete edition under `.intercensal`, and then switches to it. Each file is a link through
`.intercensal/current`, so that moving that one link is the switch. Where there are no such links, as on Windows, the
switch is the file `.intercensal/current.txt`, which names the edition, and the folder's own files are copies.
The code calls that link the pointer, that text file the note, and the folder `.intercensal` the home.
"""

import filecmp
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from intercensal.common.problems import CommandError
from intercensal.common.progress import announce
from intercensal.publishing.outgoing import Outgoing
from intercensal.publishing.replacing import flush, in_use, not_ours

_HOME = ".intercensal"
_FORMS = ("parquet", "csv")


def publish(outgoing: Outgoing, folder: Path, suffix: str, write: Callable[[Outgoing, str, Path], None]) -> None:
    """Write each table with `write` into a new edition, switch the folder to it, and clear away the old editions."""
    home = folder / _HOME
    pointer, note = _pointer(home, suffix), _note(home, suffix)
    files = {name: f"{name}.{suffix}" for name in outgoing.names}

    def refuse_others_files() -> None:
        for file in (folder / name for name in files.values()):
            if (file.exists() or file.is_symlink()) and not _is_ours(file, suffix):
                raise not_ours(file)

    if not home.is_dir():
        refuse_others_files()
    home.mkdir(parents=True, exist_ok=True)
    # Two publishers take turns, so that neither clears away the other's unfinished edition.
    with FileLock(home / "lock"):
        refuse_others_files()
        edition = home / f"{suffix}-{time.time_ns()}-{outgoing.restrictions}"
        old_files = [file for file in folder.glob(f"*.{suffix}") if _is_ours(file, suffix)]
        previous = _current(home, suffix)
        uses_links = not note.exists() and _can_link(home)
        try:
            edition.mkdir()
            for name, file in files.items():
                write(outgoing, name, edition / file)
                flush(edition / file)
            if uses_links:
                _link(pointer, Path(edition.name))
            else:
                _switch_copies(edition, note, old_files)
        except BaseException:
            shutil.rmtree(edition, ignore_errors=True)
            raise
        if uses_links:
            for file in files.values():
                _link(folder / file, pointer.relative_to(folder) / file)
        for old_file in old_files:
            if old_file.name not in files.values():
                old_file.unlink(missing_ok=True)
        if not uses_links:
            pointer.unlink(missing_ok=True)
        _clear_old_editions(home, suffix, previous, outgoing.restrictions)


def _is_ours(file: Path, suffix: str) -> bool:
    """Whether a file of the folder is a link to the current edition, or has the same bytes as an edition's file."""
    if file.is_symlink():
        return file.readlink() == _pointer(Path(_HOME), suffix) / file.name
    originals = (edition / file.name for edition in (file.parent / _HOME).glob(f"{suffix}-*"))
    try:
        return any(original.is_file() and filecmp.cmp(original, file, shallow=False) for original in originals)
    except PermissionError:
        raise in_use(file) from None


def _pointer(home: Path, suffix: str) -> Path:
    """Return the path of the link to the current edition."""
    return home / ("current" if suffix == "parquet" else f"current-{suffix}")


def _note(home: Path, suffix: str) -> Path:
    """Return the path of the text file that names the current edition, where links cannot be made."""
    return _pointer(home, suffix).with_suffix(".txt")


def _current(home: Path, suffix: str) -> str:
    """Return the name of the edition that readers get."""
    note = _note(home, suffix)
    return note.read_text(encoding="utf-8") if note.exists() else _pointer(home, suffix).resolve().name


def _clear_old_editions(home: Path, suffix: str, previous: str, restrictions: str) -> None:
    """Remove the editions that readers no longer get.

    The `previous` edition stays, for a reader that has just found it, unless it may show what is now kept back. That is
    so if its name does not end in `restrictions`, the digest of all that now keeps figures back.
    """
    for form in _FORMS:
        for old in home.glob(f"{form}-*"):
            is_outdated = not old.name.endswith(f"-{restrictions}")
            # The other format's current edition cannot be removed, so if it is outdated it gets only a warning.
            if old.name != _current(home, form) and (is_outdated or (form == suffix and old.name != previous)):
                shutil.rmtree(old, ignore_errors=True)
                if is_outdated and old.exists():
                    raise CommandError(
                        f"The new edition is published, but {old} may show what is now kept back, and could not "
                        "be removed. Close whatever has it open, and publish again."
                    )
            elif is_outdated:
                announce(
                    f"warning: the {form} files in {home.parent} may show what is now kept back. "
                    "Publish them again too."
                )
    for scratch in ("incoming", "leaving"):
        shutil.rmtree(home / scratch, ignore_errors=True)


def _can_link(home: Path) -> bool:
    """Whether a symbolic link to a folder can be made here, and then replaced.

    Windows allows such links only with a privilege, and even then cannot replace one.
    """
    probe = home / "probe"
    try:
        _link(probe, Path())
        _link(probe, Path(".."))
    except (OSError, NotImplementedError):
        return False
    finally:
        for leftover in (probe, probe.with_name(f".{probe.name}.draft")):
            with suppress(OSError):
                leftover.unlink()
    return True


def _link(link: Path, target: Path) -> None:
    """Point the link at the target in one step."""
    if link.is_symlink() and link.readlink() == target:
        return
    draft = link.with_name(f".{link.name}.draft")
    draft.unlink(missing_ok=True)
    draft.symlink_to(target, target_is_directory=(link.parent / target).is_dir())
    draft.replace(link)


def _switch_copies(edition: Path, note: Path, old_files: list[Path]) -> None:
    """Replace the folder's files with copies of the edition's, and then write the edition's name in the note.

    Every old file leaves before any new one comes, so editions never mix. A failure moves them all back.
    """
    incoming, leaving = edition.with_name("incoming"), edition.with_name("leaving")
    for scratch in (incoming, leaving):
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(exist_ok=True)
    moves = [(file, leaving / file.name) for file in old_files]
    done: list[tuple[Path, Path]] = []
    try:
        for file in edition.iterdir():
            flush(Path(shutil.copyfile(file, incoming / file.name)))
            moves.append((incoming / file.name, note.parent.parent / file.name))
        (incoming / note.name).write_text(edition.name, encoding="utf-8")
        for source, destination in [*moves, (incoming / note.name, note)]:
            try:
                source.replace(destination)
            except PermissionError:
                raise in_use(source if source in old_files else destination) from None
            done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            destination.replace(source)
        raise
    finally:
        shutil.rmtree(incoming, ignore_errors=True)
    shutil.rmtree(leaving, ignore_errors=True)
