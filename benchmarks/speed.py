"""Prints the table of docs/methods/performance.md. Name groups to run only those."""

import importlib
import shutil
import sys
import tempfile
from pathlib import Path

from measuring import SHARED, Measured, Row

# Each is a module here, whose function `rows` runs its benchmarks in a scratch folder and yields the table's rows.
GROUPS = (
    "raking",
    "composition",
    "trend",
    "coverage",
    "places",
    "questions",
    "years",
    "reading",
    "builds",
    "chains",
    "protection",
    "evidence",
    "means",
    "report",
    "categories",
    "cluster",
    "scale",
)


def shown(run: Measured) -> str:
    """Format a run as its name, time and memory, such as "lme4 730 ms, 256 MB"."""
    time = f"{1000 * run.seconds:.3g} ms" if run.seconds < 0.9995 else f"{run.seconds:.3g} s"
    return f"{run.name} {time}, {run.megabytes:,.0f} MB".strip()


def line(row: Row) -> str:
    """Format a row of the Markdown table, with its ratio to the fastest peer and whether that meets its target."""
    ratio = row.ours.seconds / min(peer.seconds for peer in row.peers)
    result, target, is_met = f"{ratio:.1f} times as long", "none", True
    if row.at_least is not None:
        result = f"{1 / ratio:,.1f} times as fast"
        target, is_met = f"at least {row.at_least}", 1 / ratio >= row.at_least
    elif row.at_most is not None:
        target, is_met = f"at most {row.at_most}", ratio <= row.at_most
    cells = [
        row.work,
        shown(row.ours),
        "; ".join(map(shown, row.peers)),
        "; ".join(filter(None, [result, row.note])),
        target if is_met else f"{target}: **missed**",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    if not SHARED.is_dir() or not shutil.which("Rscript"):
        sys.exit(
            "The benchmarks need the data in ../shared, and R with lme4, glmmTMB, mgcv and metafor (Debian: "
            "r-cran-lme4 r-cran-glmmtmb r-cran-mgcv r-cran-metafor)."
        )
    print("| Work | intercensal | Peer | Against the fastest peer | Target |\n|---|---|---|---|---|")
    for group in sys.argv[1:] or GROUPS:
        with tempfile.TemporaryDirectory() as scratch:
            for row in importlib.import_module(group).rows(Path(scratch)):
                print(line(row), flush=True)


if __name__ == "__main__":
    main()
