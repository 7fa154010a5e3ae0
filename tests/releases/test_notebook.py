"""`intercensal.build`, on data frames."""

import html
import os
import tempfile

import duckdb
import intercensal
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import made_up
from support.builds import KEYS, build_studies, on_one_stream, query, write_studies

STUDY = made_up.composition(methods=["gspree", "hierarchical"])
STUDY |= {"proxies": [STUDY["proxies"][0]["rows"]]}
CENSUS, TOTALS = STUDY["proxies"][0], STUDY["area_totals"]


def as_pandas(frame):
    return pd.DataFrame(frame.to_dict(as_series=False))


FORMS = {
    "polars": STUDY,
    "lazy": made_up.mapped(STUDY, pl.DataFrame.lazy),
    "arrow": made_up.mapped(STUDY, pl.DataFrame.to_arrow),
    "pandas": made_up.mapped(STUDY, as_pandas),
    "indexed": STUDY | {"proxies": [as_pandas(CENSUS).set_index(["area", "category"])]},
    "categorical": STUDY | {"proxies": [as_pandas(CENSUS).astype({"area": "category", "count": "Int64"})]},
    "renamed": STUDY | {"area_totals": {"frame": TOTALS.rename({"count": "All"}), "columns": {"count": "All"}}},
    "wide_integers": STUDY | {"area_totals": TOTALS.cast({"count": pl.Int128})},
    "unnamed_levels": STUDY
    | {
        "proxies": [
            {
                "frame": as_pandas(CENSUS).set_index(["area", "category"]).rename_axis([None, None]),
                "columns": {"area": "level_0", "category": "level_1"},
            }
        ]
    },
    "unnamed_categories": STUDY
    | {
        "area_totals": {
            "frame": as_pandas(TOTALS).astype({"area": "category"}).set_index("area").rename_axis(None),
            "columns": {"area": "index"},
        }
    },
    "numpy_settings": STUDY | {"replicates": np.int64(20), "methods": np.array(STUDY["methods"])},
}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder that serves as the working directory, and as the place for temporary files."""
    folder = tmp_path_factory.mktemp("notebook")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(tempfile, "tempdir", str(folder))
        yield folder


@pytest.fixture(scope="module")
def result(home):
    return intercensal.build(on_one_stream(FORMS, like="files"))


def test_any_kind_of_frame_gives_the_figures_that_the_command_line_gets_from_files(result, tmp_path):
    expected = build_studies(tmp_path, {"files": STUDY}).cells("files")
    for form in FORMS:
        found = result.estimates.filter(study=form).sort(KEYS)
        assert found.select(KEYS).equals(expected.select(KEYS))
        for column in ("estimate", "estimate_lower", "estimate_upper"):
            np.testing.assert_allclose(found[column], expected[column], rtol=1e-9, err_msg=form)


def test_periods_bands_and_half_floats_are_read_as_they_are_shown(home):
    study = made_up.mean(areas=12, replicates=0, evidence=False, census=None, truth=None, publish="direct")
    survey, years = as_pandas(study["survey"]), pd.period_range("2022", "2024", freq="Y")
    prices = study.pop("covariates")["rows"]
    halves = pd.DataFrame({"area": prices["area"], "price": prices["price"].to_numpy().astype(np.float16)})
    forms = {
        "dated": {"survey": pd.concat(survey.assign(period=year) for year in years)},
        "banded": {"covariates": {"frame": halves.assign(band=pd.cut(range(12), [-1, 6, 11])), "use": "band"}},
        "halves": {"covariates": {"frame": halves, "use": "price"}},
        "polars_halves": {"covariates": {"frame": prices.cast({"price": pl.Float16}), "use": "price"}},
        "doubles": {"covariates": {"frame": halves.astype({"price": float}), "use": "price"}},
    }
    result = intercensal.build({name: study | form for name, form in forms.items()})
    assert sorted(set(result.estimates.filter(study="dated")["period"])) == [2022, 2023, 2024]
    slopes = result.parameters.filter(method="fay_herriot", parameter="coefficient")
    assert slopes.filter(study="banded")["term"].to_list() == ["band: (6, 11]"]
    for name in ("halves", "polars_halves"):
        assert slopes.filter(study=name)["value"].item() == pytest.approx(
            slopes.filter(study="doubles")["value"].item()
        )


def test_the_result_has_the_public_tables_and_macros(result):
    assert sorted(result.releases["study"]) == sorted(FORMS)
    assert result.study_polars.height == CENSUS.height
    assert sorted(result.sql("from area_ranks('polars', 'c0')")["rank"]) == list(range(1, 25))
    with pytest.raises(AttributeError, match="no public table"):
        _ = result.estimate


def test_it_shows_as_the_report_and_leaves_nothing_behind(result, home):
    frame = result._repr_html_()
    assert frame.startswith("<iframe")
    assert frame.count("<") == 2
    assert "numpy_settings" in html.unescape(frame)
    # That folder is the fork server's, which runs the command line for these tests.
    assert [path for path in home.iterdir() if not path.name.startswith("pymp-")] == []


def test_a_warehouse_keeps_releases_is_left_unlocked_and_a_refusal_has_the_usual_message(tmp_path, capsys):
    warehouse, environment = tmp_path / "w.duckdb", dict(os.environ)
    first = intercensal.build(write_studies(tmp_path, {"people": STUDY}), warehouse)
    shown = capsys.readouterr()
    assert "people: fitting" in shown.out + shown.err
    more = STUDY | {"survey": STUDY["survey"].with_columns(pl.col("count") + 1)}
    negative = STUDY | {"survey": made_up.setting(STUDY["survey"], {"count": -2}, area="002", category="c0")}
    with pytest.raises(intercensal.BuildError, match=r"\[negative_count\] bad: .*survey.*-2") as refusal:
        intercensal.build({"people": more, "bad": negative}, warehouse)
    assert [problem["study"] for problem in refusal.value.problems if problem["severity"] == "error"] == ["bad"]
    assert first.releases["release"].to_list() == [1]
    assert query(warehouse, "select study, release from releases order by all").rows() == [("people", 1), ("people", 2)]
    # Another configuration would be refused while any connection of this process was open.
    duckdb.connect(warehouse, config={"threads": 1}).close()
    assert dict(os.environ) == environment


@pytest.mark.parametrize(
    ("studies", "message"),
    [
        (STUDY, "each study's name"),
        ({}, "each study's name"),
        ("gone.yml", "gone.yml"),
        ({"s": STUDY | {"survey": {"frame": TOTALS, "file": "a.csv"}}}, "both a frame and a file"),
        ({"s": STUDY | {"survey": pa.table([[1], [2]], names=["count", "Count"])}}, "more than one column"),
        ({"s": STUDY | {"survey": pl.DataFrame()}}, "no columns"),
        ({"s": STUDY | {"survey": object()}}, "neither a setting nor a data frame"),
    ],
)
def test_what_is_no_study_gets_a_plain_message(studies, message):
    with pytest.raises(intercensal.BuildError, match=message):
        intercensal.build(studies)
