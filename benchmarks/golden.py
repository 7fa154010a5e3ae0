"""A golden master, for changes that must move no figure.

    python benchmarks/golden.py FOLDER [demo] [NAME_OF_A_SHARED_FILE ...] [STUDIES.yml ...]

The first run, on the old code, builds a warehouse for each name in FOLDER. A later run builds them afresh and compares
every public table with the recorded one. With --rebuild it builds on a copy of the recorded warehouse instead, where
no new release may be cut. With no names it takes the demo and every file of studies in ../shared.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb
import polars as pl
from polars.testing import assert_frame_equal

SHARED = Path(__file__).resolve().parents[2] / "shared"
TABLES = (
    *("candidate_estimates", "totals", "changes", "parameters", "diagnostics", "explanations", "draws", "area_lookup"),
    *("published_estimates", "published_totals", "input_problems", "releases"),
)
# These tell of the run and of the code, and not of the figures.
NOT_COMPARED = "^(.*_at|fingerprint|code_fingerprint|package_version|file|public_from|embargo.*)$"
TOLERANCE = 1e-9
# A large study has tens of millions of draws, so each cell's are compared by sums, one of which depends on their order.
QUERIES = {
    "draws": "select study, area, stratum, category, period, count(*) as draws, avg(value) as mean, "
    "avg(value * draw) as mean_by_order from draws group by all"
}


def shared_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SHARED.glob("*studies/*.yml"))}


def build(name: str, warehouse: Path) -> None:
    """A refused study is part of the record, so the exit status is not checked."""
    command = ["demo"] if name == "demo" else ["build", str(shared_files().get(name, Path(name).resolve()))]
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, "-m", "intercensal", *command, "--warehouse", str(warehouse)],
            cwd=folder,
            capture_output=True,
            text=True,
        )
    if not warehouse.exists() or "Results are in" not in done.stdout:
        sys.exit(f"{name} did not build:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")


def read(warehouse: Path, table: str) -> pl.DataFrame:
    """The columns of a public table that are compared, with the rows in a fixed order."""
    with duckdb.connect(str(warehouse), read_only=True) as connection:
        found = connection.sql(QUERIES.get(table, f"from {table}")).to_arrow_table()
    rows = pl.DataFrame(found).select(pl.exclude(NOT_COMPARED))
    keys = [name for name, dtype in rows.schema.items() if not dtype.is_float() and not dtype.is_nested()]
    return rows.sort(*keys, *(name for name, dtype in rows.schema.items() if dtype.is_float()))


def differences(recorded: Path, built: Path) -> list[str]:
    """A line for each public table that differs between the two warehouses."""
    found = []
    for table in TABLES:
        try:
            assert_frame_equal(read(recorded, table), read(built, table), rel_tol=TOLERANCE, abs_tol=TOLERANCE)
        except AssertionError as difference:
            found.append(f"{table}: {str(difference)[:600]}")
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--rebuild", action="store_true")
    options = parser.parse_intermixed_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    has_moved = False
    for name in options.names or ["demo", *shared_files()]:
        recorded = options.folder.resolve() / f"{Path(name).stem}.duckdb"
        if not recorded.exists():
            build(name, recorded)
            print(f"{name}: recorded", flush=True)
            continue
        with tempfile.TemporaryDirectory() as folder:
            built = Path(folder) / recorded.name
            if options.rebuild:
                shutil.copy(recorded, built)
            build(name, built)
            found = differences(recorded, built)
        has_moved = has_moved or bool(found)
        print("\n  ".join([f"{name}: {'MOVED' if found else 'the same'}", *found]), flush=True)
    return int(has_moved)


if __name__ == "__main__":
    sys.exit(main())
