"""A small count that is planted in a survey and in a census is in no file of any target, under any rule."""

import re

import numpy as np
import openpyxl
import polars as pl
import pyogrio
import pytest
from intercensal.gate import listed
from intercensal.warehouse.definitions import descriptions
from support import made_up, shapes
from support.auditor import report_studies
from support.builds import Built, build_studies, query, succeed
from support.made_up import setting
from support.servers import postgres

IN_SURVEY, IN_CENSUS, AREA = 3, 7, "005"
RULES = {"round": {"round_to": 5}, "small": {"withhold_below": 20}, "vague": {"withhold_cv_above": 0.9}, "open": None}
TARGETS = ["folder", "csv:texts", "copy.duckdb", "book.xlsx", "one.csv"]


def planted():
    """Each kind, with the category of the planted cell."""
    table, cell = made_up.composition(truth=None), {"area": AREA, "category": "c2"}
    census = setting(table["proxies"][0]["rows"], {"count": IN_CENSUS}, **cell)
    table |= {"proxies": [census], "survey": setting(table["survey"].drop("weighted"), {"count": IN_SURVEY}, **cell)}
    series = table | {"census_period": 2020, "category_totals": None, "methods": ["census", "direct", "hierarchical"]}
    series["survey"] = pl.concat(table["survey"].with_columns(period=year) for year in (2021, 2022))
    trend = made_up.trend(areas=24, truth=None, definition="census")
    trend["census"] = setting(trend["census"], {"count": IN_CENSUS}, area=AREA)
    trend["survey"] = setting(trend["survey"], {"count": IN_SURVEY}, area=AREA)
    coverage = made_up.coverage(truth=None)
    coverage["census"] = setting(coverage["census"], {"count": IN_CENSUS}, area=AREA, stratum="easy", category="F old")
    return {"table": table, "series": series, "trend": trend, "coverage": coverage}


KINDS = planted()


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Every study is first released and published with no rule."""
    folder = tmp_path_factory.mktemp("disclosure")
    shapes.geojson(folder / "map.json", [(code, shapes.square(k, 0)) for k, code in enumerate(made_up.codes(24))])
    for has_rules in (False, True):
        studies = {
            f"{kind}_{name}": study | {"boundaries": {"file": "map.json"}, "disclosure": rule if has_rules else None}
            for kind, study in KINDS.items()
            for name, rule in RULES.items()
        }
        refused = setting(KINDS["trend"]["survey"], {"total": 1}, area=AREA)
        studies["refused"] = KINDS["trend"] | {"survey": refused, "disclosure": RULES["small"]}
        built = build_studies(folder, studies)
        for target in TARGETS:
            succeed("intercensal", "publish", target, "--warehouse", built.warehouse, cwd=folder)
    succeed("intercensal", "report", "--warehouse", built.warehouse, "--out", folder / "report.html")
    return folder


def tables_in(out):
    """Every table of every file, old editions too."""
    for path in [*(out / "folder" / ".intercensal").rglob("*.parquet")]:
        yield pl.read_parquet(path)
    for path in [*(out / "texts" / ".intercensal").rglob("*.csv"), out / "one.csv"]:
        yield pl.read_csv(path, infer_schema=False)
    for sheet in openpyxl.load_workbook(out / "book.xlsx", read_only=True).worksheets[1:]:
        header, *rows = sheet.values
        cells = [[None if cell is None else str(cell) for cell in (*row, *[None] * 30)][: len(header)] for row in rows]
        yield pl.DataFrame(cells, schema=dict.fromkeys(header, pl.String), orient="row")
    for name in query(out / "copy.duckdb", "show tables")["name"]:
        yield query(out / "copy.duckdb", f'from "{name}"')


def sizes(kind):
    """Return what an attacker may know of the area: its number of people, and of respondents in each period."""
    study = KINDS[kind]
    census, survey = (study.get("census", study.get("proxies", [None])[0]), study["survey"])
    counts = census.filter(area=AREA, **({"stratum": "easy"} if kind == "coverage" else {}))
    people = counts["total" if kind == "trend" else "count"].sum()
    if kind == "coverage":
        return people, []
    by_period = survey.filter(area=AREA).group_by(pl.col("^period$"), True).agg(pl.sum(counts.columns[-1]))
    return people, by_period[:, -1].to_list()


def recovered(figures, kind):
    """Return the planted counts that are a figure or a difference of two, as it stands or times a known size."""
    people, respondents = sizes(kind)
    values = np.unique(np.array([figure for figure in figures if figure is not None], dtype=float))
    with np.errstate(all="ignore"):
        derived = np.concatenate([values, np.subtract.outer(values, values).ravel()])
    is_in = {
        IN_CENSUS: any(
            np.isclose(guesses, IN_CENSUS, rtol=0, atol=1e-9).any() for guesses in (derived, derived * people)
        ),
        IN_SURVEY: any(np.isclose(values * size, IN_SURVEY, rtol=0, atol=1e-9).any() for size in respondents),
    }
    return {count for count, found in is_in.items() if found}


@pytest.fixture(scope="module")
def figures(out):
    """Each study's numbers for the planted cell and its area."""
    found = {}
    for table in (table for table in tables_in(out) if {"study", "area"} <= set(table.columns)):
        rows = table.filter(area=AREA)
        if "category" in rows.columns:
            rows = rows.filter(pl.col("category").is_null() | pl.col("category").is_in(["c2", "F old"]))
        # Sizes of samples and errors of two digits may leave, and they can differ from a figure by any whole number.
        rows = rows.remove(statistic="effective_size") if "statistic" in rows.columns else rows
        numbers = pl.col("^(estimate|share|change|previous_(e|s)|value).*$").exclude("^.*(direction|rmse)$")
        for (study,), study_rows in rows.partition_by("study", as_dict=True).items():
            found.setdefault(study, []).extend(
                number for column in study_rows.select(numbers.cast(float)) for number in column
            )
    return found


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rule", ["round", "small", "vague"])
def test_no_table_gives_a_planted_count_back(figures, kind, rule):
    assert recovered(figures[f"{kind}_{rule}"], kind) == set()


@pytest.mark.parametrize("kind", ["table", "series", "trend"])
def test_the_same_attack_succeeds_without_a_rule(figures, kind):
    assert recovered(figures[f"{kind}_open"], kind) == {IN_SURVEY, IN_CENSUS}


def test_the_report_has_neither_the_counts_nor_the_rest_of_their_area(out):
    studies = {data["study"]: data["arrays"] for data in report_studies(out / "report.html")}
    assert len(studies) == len(KINDS) * len(RULES)
    for study, arrays in studies.items():
        kind, rule = study.split("_")
        # The larger areas follow the others: three estimation areas, and all areas together.
        areas, larger = (12, 4) if kind == "coverage" else (24, 1)
        every = arrays["census_count"].reshape(-1, areas + larger)
        counts = every[:, int(AREA) - 1]
        rest = every[:, -1] - np.nansum(np.delete(every[:, :areas], int(AREA) - 1, axis=1), axis=1)
        assert rule == "open" or IN_CENSUS not in rest, study
        assert (IN_CENSUS in counts) == (rule == "open"), study
        assert ("survey" in arrays) == (rule == "open" and kind != "coverage"), study
        if kind == "table":
            assert sizes(kind)[0] - np.nansum(counts) != IN_CENSUS, study


@pytest.mark.parametrize("form", ["geojson", "gpkg"])
def test_a_map_file_does_not_give_the_census_back_by_its_change(out, tmp_path, form):
    for rule in RULES:
        succeed(
            "intercensal",
            "publish",
            tmp_path / f"{rule}.{form}",
            "--warehouse",
            out / "w.duckdb",
            "--study",
            f"table_{rule}",
        )
        about, _, _, columns = pyogrio.raw.read(tmp_path / f"{rule}.{form}")
        fields = dict(zip(about["fields"], columns, strict=True))
        of_area = [
            values[int(AREA) - 1]
            for name, values in fields.items()
            if re.fullmatch("(share|share_change|estimate)_c2", name)
        ]
        assert recovered(of_area, "table") == ({IN_CENSUS} if rule == "open" else set())


def test_postgresql_gets_the_same_rows_as_a_copy(out):
    from adbc_driver_postgresql import dbapi

    with postgres() as address:
        succeed("intercensal", "publish", address, "--warehouse", out / "w.duckdb")
        with dbapi.connect(address) as connection, connection.cursor() as cursor:
            for name in listed.TABLES:
                cursor.execute(f"select * from {name}")
                rows = pl.DataFrame(cursor.fetch_arrow_table())
                assert rows.sort(pl.all()).equals(query(out / "copy.duckdb", f"from {name}").sort(pl.all())), name


def test_a_message_that_states_a_count_stays_in_though_its_study_was_never_released(out):
    assert f"count of {IN_SURVEY} above" in Built(out / "w.duckdb", None).messages("refused", "count_above_total")
    assert "warehouse alone" in Built(out / "copy.duckdb", None).messages("refused", "count_above_total")


def test_the_rest_of_a_series_census_does_not_give_a_withheld_count_away(out):
    cells = Built(out / "copy.duckdb", None).table("estimates", "series_small", area=AREA, period=2020)
    assert sizes("series")[0] - cells["estimate"].sum() > 2 * IN_CENSUS


def test_only_listed_methods_leave_beside_the_published_one(out):
    copy = Built(out / "copy.duckdb", None)
    assert set(copy.table("estimate_history", "table_small")["method"]) == {"hierarchical"}
    assert set(copy.table("estimate_history", "table_round")["method"]) == {
        *("hierarchical", "spree", "gspree", "gspree_pooled", "gspree_glsm", "mspree")
    }


def test_all_that_is_listed_is_described():
    assert {name: list(descriptions()[name].columns) for name in listed.TABLES} == {
        name: columns.split() for name, (_, columns) in listed.TABLES.items()
    }


def test_a_published_csv_file_is_an_input(out, tmp_path):
    published = {"file": str(out / "one.csv"), "filter": {"study": "table_open"}, "columns": {"count": "estimate"}}
    study = {"kind": "composition", "proxies": [published], "replicates": 0}
    study |= {"area_totals": published | {"sum_over": "category"}, "category_totals": published | {"sum_over": "area"}}
    built = build_studies(tmp_path, {"again": study})
    first = Built(out / "w.duckdb", None).cells("table_open")
    np.testing.assert_allclose(built.cells("again")["estimate"], first["estimate"], rtol=1e-8)
    assert built.table("input_problems", "again").is_empty()
