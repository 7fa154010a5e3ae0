"""The code of released commits, from this checkout's history."""

import re

from support.builds import ROOT, need, run, succeed

_TABLES = (ROOT / "docs" / "reference" / "tables.md").read_text()
# Each released version's commit, from the table of warehouse formats in the docs.
COMMITS = {version: commit for commit, version in re.findall(r"^\| \d+ \| `(\w{40})` \| (\S+)", _TABLES, re.MULTILINE)}


def unpacked(version, folder):
    """Unpack the code of a released version into the folder, and return the folder."""
    need(run("git", "cat-file", "-e", COMMITS[version], cwd=ROOT).returncode == 0, "this checkout's history")
    succeed("git", "archive", "--output", folder / "tree.tar", COMMITS[version], cwd=ROOT)
    succeed("tar", "xf", "tree.tar", cwd=folder)
    return folder
