"""The files that reading a study opened or looked for. A build is current only while none of them has changed."""

from pathlib import Path

from intercensal.common.file_states import state


class Opened(dict[str, str]):
    """Each path with its state when it was first looked for. Readers ask here before they open a user's file."""

    def exists(self, path: Path) -> bool:
        """Return whether the path is a file, and record its state."""
        self.setdefault(str(path.absolute()), state(path))
        return path.is_file()

    def beside(self, path: Path, name: str) -> Path | None:
        """Return the file of this name, in upper or lower case, in the same folder as `path`."""
        usual = path.with_name(name)
        if self.exists(usual):
            return usual
        # Recorded, so that a later build notices if such a file appears.
        self.exists(usual.with_suffix(usual.suffix.upper()))
        other_cases = sorted(entry for entry in path.parent.iterdir() if entry.name.lower() == name.lower())
        return next(filter(self.exists, other_cases), None)
