"""The SQL macros that answer questions from a study's draws, on 32,744 neighbourhoods: what they cost, and how often
their intervals hold the truth.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import duckdb
import yaml
from builds import build
from measuring import SHARED, Measured, Row, Work, in_python, shared_studies

_NAME = "ethnicity_2021_lsoa_places"
_STUDY = shared_studies("field_studies", "places_lsoa.yml")[_NAME]
_TABLES = f"""
create temp table lookup as from '{SHARED}/data/places/lsoa_groups.csv.gz';
create temp table ward as select area_code as area, ward as group_name from lookup;
create temp table travel_to_work_area as select area_code as area, travel_to_work_area as group_name from lookup;
create temp table truth as
select area_code as area, ethnic_group as category, count, count / sum(count) over (partition by area) as true_share
from '{_STUDY["truth"]["file"]}'
"""
_HELD = """
select avg((count between estimate_lower and estimate_upper)::int) from group_estimates($1, $2)
join (
    select group_name as area, category, sum(count) as count from truth join query_table($2) using (area) group by all
) using (area, category)
"""
# Areas with equal true shares may take any of their ranks.
_RANKS_HELD = """
select avg((best <= rank_upper and worst >= rank_lower)::int) from area_ranks($1, $2) join (
    select area, rank() over highest as best, count(*) over highest as worst from truth where category = $2
    window highest as (order by true_share desc)
) using (area)
"""
_CHANCES = """
select probability, (true_share > $3)::int as is_above
from probability_above($1, $2, $3) join truth using (area, category)
"""


def _built(folder: Path, name: str, **settings: object) -> tuple[Path, Measured]:
    """Build the study with further settings, and return its warehouse and the measured run."""
    (folder / "study.yml").write_text(yaml.safe_dump({_NAME: _STUDY | settings}))
    return folder / f"{name}.duckdb", build(folder / "study.yml", folder / f"{name}.duckdb")


def _opened(warehouse: Path) -> duckdb.DuckDBPyConnection:
    """Open the warehouse, with temporary tables of the wards, the travel-to-work areas and the truth."""
    return duckdb.connect(warehouse, read_only=True).execute(_TABLES)


def _by_macro(warehouse: Path) -> Work:
    """Prepare `group_estimates` for all wards."""
    connection = _opened(warehouse)
    return lambda: connection.execute(f"create or replace temp table found as from group_estimates('{_NAME}', 'ward')")


def _by_plain_sums(warehouse: Path) -> Work:
    """Prepare the same sums as a plain `group by`. The draws are unpacked and joined to their wards beforehand."""
    connection = _opened(warehouse)
    connection.execute(
        "create temp table numbers as select group_name, category, draw, value from draws join ward using (area)"
    )
    sums = "select group_name, category, draw, sum(value) from numbers group by all"
    return lambda: connection.execute(f"create or replace temp table found as {sums}")


def rows(scratch: Path) -> Iterator[Row]:
    (bare, without), (warehouse, kept) = _built(scratch, "bare", keep_draws=False), _built(scratch, "kept")
    with duckdb.connect(warehouse, read_only=True) as connection:
        ((draws,),) = connection.sql("select count(*) from draws").fetchall()
    note = f"{(warehouse.stat().st_size - bare.stat().st_size) / draws:.1f} bytes a draw, against a target of 4"
    yield Row("Build places_lsoa.yml", kept, [replace(without, name="without draws")], at_most=1.2, note=note)
    plain = in_python("`group by`", _by_plain_sums, warehouse)
    yield Row("`group_estimates` for all its wards", in_python("", _by_macro, warehouse), [plain], at_most=3)


def print_answers(folder: Path) -> None:
    """Print how often the intervals of groups and ranks hold the truth, and how well probabilities are calibrated."""
    no_places = {"nesting": [], "boundaries": None, "areas": None, "covariates": None}
    print("\n| Study | Wards held | Travel-to-work areas held |\n|---|---|---|")
    for name, settings in (("No places", no_places), ("With places", {})):
        warehouse, _ = _built(folder, "answers", methods=["hierarchical"], **settings)
        with _opened(warehouse) as connection:
            levels = ("ward", "travel_to_work_area")
            held = [connection.execute(_HELD, [_NAME, level]).fetchall()[0][0] for level in levels]
        print(f"| {name} | {held[0]:.1%} | {held[1]:.1%} |")
    with _opened(warehouse) as connection:
        connection.execute("create temp table chances (probability double, is_above integer)")
        quartiles = "select category, quantile_cont(true_share, 0.75) from truth group by all order by all"
        for category, threshold in connection.sql(quartiles).fetchall():
            ranks_held = connection.execute(_RANKS_HELD, [_NAME, category]).fetchall()[0][0]
            print(f"\n{category}: {ranks_held:.1%} of ranks held")
            connection.execute(f"insert into chances {_CHANCES}", [_NAME, category, threshold])
        print("\n| Probability | Cells | Their mean probability | Truly above |\n|---|---|---|---|")
        tenths = "select least(floor(10 * probability), 9), count(*), avg(probability), avg(is_above) from chances"
        for tenth, count, mean, true in connection.sql(f"{tenths} group by all order by all").fetchall():
            print(f"| {tenth / 10:.1f} to {(tenth + 1) / 10:.1f} | {count:,} | {mean:.3f} | {true:.3f} |")
