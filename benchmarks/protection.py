"""Publishing 32,744 neighbourhoods with further cells withheld, beside the same rule without them."""

from collections.abc import Iterator
from pathlib import Path

import duckdb
import yaml
from builds import build, median
from measuring import BIN, Measured, Row, as_command, shared_studies

_NAME = "ethnicity_2021_lsoa_places"


def rows(scratch: Path) -> Iterator[Row]:
    study = shared_studies("field_studies", "places_lsoa.yml")[_NAME]

    def published(name: str, *, protect: bool) -> tuple[Measured, int]:
        rule = {"withhold_below": 10, "protect": protect}
        (scratch / "s.yml").write_text(yaml.safe_dump({_NAME: study | {"disclosure": rule}}))
        build(scratch / "s.yml", warehouse := scratch / "w.duckdb")
        command = [BIN / "intercensal", "publish", scratch / "out", "--warehouse", warehouse]
        withheld = "select (select count(*) from estimates) - count(*) from published_estimates"
        run = median(as_command(name, *command) for _ in range(3))
        with duckdb.connect(warehouse, read_only=True) as connection:
            return run, connection.sql(withheld).fetchall()[0][0]

    (plain, few), (protected, more) = published("without", protect=False), published("", protect=True)
    note = f"withholds {more:,} cells against {few:,}"
    yield Row("Publish places_lsoa.yml with `protect`", protected, [plain], at_most=2, note=note)
