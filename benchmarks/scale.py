"""Times a whole build of a million areas."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from builds import STUDIES, build
from measuring import SHARED, Measured, Row, as_command, in_new_process

_COPIES = 31
_VERSION_1_1 = "6dec48c27ee70c44ae03532f4bcbe39aaf18c8b6"


def rows(scratch: Path) -> Iterator[Row]:
    earlier = [_in_version_1_1(scratch)]
    million = build(in_new_process(copied, scratch, _COPIES), scratch / "w.duckdb", log=scratch / "build.log")
    yield Row(f"Build {_COPIES * 32_744:,} areas", million, earlier, at_most=25, note="memory target 6 GB")


def _in_version_1_1(scratch: Path) -> Measured:
    """Time version 1.1.0 on 32,744 areas. Its second build counts, since the first also parses the project."""
    checkout = Path(__file__).parents[1]
    subprocess.run(["git", "archive", "-o", scratch / "old.tar", _VERSION_1_1], cwd=checkout, check=True)
    subprocess.run(["tar", "xf", "old.tar"], cwd=scratch, check=True)
    command = ["env", f"PYTHONPATH={scratch}/python_udfs", sys.executable, "-m", "intercensal", "build"]
    command += [str(STUDIES / "england_lsoa.yml"), "--warehouse"]
    return [as_command("32,744 areas in 1.1.0", *command, scratch / f"old_{turn}.duckdb") for turn in range(2)][1]


def copied(scratch: Path, copies: int) -> Path:
    """Write a study with copies of every area under new codes, each with a new sample, and return its file."""
    import numpy as np
    import polars as pl

    rng = np.random.default_rng(0)
    for name in ("areas", "census_2011", "census_2021"):
        rows = pl.read_csv(SHARED / "data" / "england_neighbourhoods" / f"lsoa_{name}.csv.gz")
        rows = pl.concat(rows.with_columns(pl.col("area_code") + f"-{copy}") for copy in range(copies))
        rows.write_csv(scratch / f"lsoa_{name}.csv")
    counts = pl.Series(rng.binomial(rows["count"], 0.004))
    rows.with_columns(count=counts, weighted=250.0 * counts).filter(counts > 0).write_csv(
        scratch / "lsoa_survey_2021_simulated.csv"
    )
    text = (STUDIES / "england_lsoa.yml").read_text().replace("../data/england_neighbourhoods/", "").replace(".gz", "")
    (scratch / "copied.yml").write_text(text)
    return scratch / "copied.yml"
