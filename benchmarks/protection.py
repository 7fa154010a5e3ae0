"""Times publishing 32,744 neighbourhoods under a disclosure rule, beside the same study with none."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import duckdb
import yaml
from builds import build, median
from measuring import BIN, Measured, Row, as_command, shared_studies

_NAME = "ethnicity_2021_lsoa_places"
_THRESHOLD = 10
_WITHHELD = f"""
    select count(*), count(*) filter (estimate < {_THRESHOLD})
    from estimates anti join published_estimates using (area, category)
"""


def rows(scratch: Path) -> Iterator[Row]:
    study = shared_studies("field_studies", "places_lsoa.yml")[_NAME]

    def published(name: str, rule: dict[str, int]) -> tuple[Measured, Measured, int, int]:
        """Build and publish under a rule.

        Return both runs, the number of cells withheld, and how many of those are small.
        """
        (scratch / "s.yml").write_text(yaml.safe_dump({_NAME: study | {"disclosure": rule}}))
        warehouse = scratch / "w.duckdb"
        built = replace(build(scratch / "s.yml", warehouse), name=name)
        command = [BIN / "intercensal", "publish", scratch / "out", "--warehouse", warehouse]
        run = median(as_command(name, *command) for _ in range(3))
        with duckdb.connect(warehouse, read_only=True) as connection:
            return built, run, *connection.sql(_WITHHELD).fetchall()[0]

    plain_build, plain, _, _ = published("with none", {})
    ruled_build, ruled, withheld, small = published("", {"withhold_below": _THRESHOLD})
    note = f"withholds {withheld:,} cells, of which {small:,} are small"
    yield Row(f"Publish places_lsoa.yml with `withhold_below: {_THRESHOLD}`", ruled, [plain], at_most=3, note=note)
    yield Row("Build it under that rule", ruled_build, [plain_build])
