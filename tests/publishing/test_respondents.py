"""`min_respondents`, and the rules that a release keeps from others."""

import duckdb
import polars as pl
import pytest
from support import made_up
from support.builds import Built, build_studies, query, run, succeed
from support.made_up import setting

PEOPLE = made_up.composition(areas=12, methods=["direct", "spree", "mixed_gspree", "hierarchical"], truth=None)
# Area 002 has nine respondents, and 005 a cell of two.
SURVEY = setting(
    setting(PEOPLE["survey"].drop("weighted"), {"count": 3}, area="002"), {"count": 2}, area="005", category="c1"
)
THIN = PEOPLE | {"survey": SURVEY}
TREND = made_up.trend(areas=12, periods=3, truth=None)
TABLE = made_up.crosstab(areas=12, truth=None, publish="national")
SAMPLE = TABLE["samples"][0]["rows"].with_columns(pl.col("count") + 3)
EVERY = set(made_up.codes(12))
STUDIES = {
    "thin": THIN,
    "off": THIN | {"disclosure": {"min_respondents": 0}},
    "lenient": THIN | {"disclosure": {"min_respondents": 5}},
    "direct": THIN | {"publish": "direct", "roll_up": "all"},
    "estimates": THIN | {"survey": SURVEY.rename({"count": "weighted"}).with_columns(standard_error=5.0)},
    "trend": TREND | {"survey": setting(TREND["survey"], {"count": 99, "total": 100}, area="004", period=2002)},
    "table": TABLE
    | {
        "samples": [
            {"level": "district", "rows": setting(SAMPLE, {"count": 1}, district="district1", age="age0", job="job0")}
        ]
    },
}


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("respondents")
    built = build_studies(folder, STUDIES, options=["--publish", folder / "copy.duckdb"])
    assert built.done.returncode == 0, built.done.stdout
    return Built(folder / "copy.duckdb", None)


def with_direct_shares(copy, study, **keys):
    return set(copy.table("diagnostics", study, statistic="direct_share", **keys)["area"])


@pytest.mark.parametrize(
    ("study", "kept_in"), [("thin", {"002", "005"}), ("lenient", {"005"}), ("off", set()), ("estimates", set())]
)
def test_only_the_thin_samples_stay_in(copy, study, kept_in):
    assert with_direct_shares(copy, study) == EVERY - kept_in
    for method in ("direct", "mixed_gspree"):
        assert set(copy.cells(study, method)["area"]) == EVERY - kept_in
    assert set(copy.cells(study)["area"]) == EVERY


def test_an_area_with_too_few_has_no_explanation_and_no_other_method(copy):
    assert (
        set(copy.table("explanations", "thin")["area"]) == set(copy.cells("thin", "spree")["area"]) == EVERY - {"002"}
    )


def test_a_check_that_would_give_the_thin_samples_back_stays_in(copy):
    assert [copy.table("diagnostics", study, statistic="calibration_ratio").height for study in ("thin", "off")] == [
        0,
        12,
    ]


def test_published_direct_estimates_of_thin_samples_are_withheld_in_the_views_too(copy):
    assert set(copy.cells("direct")["area"]) == EVERY - {"002", "005"}
    assert (
        Built(copy.warehouse.with_name("w.duckdb"), None)
        .table("published_estimates", "direct")
        .equals(copy.table("estimates", "direct"))
    )


def test_in_a_trend_one_who_answers_no_is_a_thin_cell_of_that_period_alone(copy):
    assert [with_direct_shares(copy, "trend", period=period) for period in (2002, 2003)] == [EVERY - {"004"}, EVERY]


def test_a_crosstabs_sample_is_judged_in_its_own_larger_areas(copy):
    assert with_direct_shares(copy, "table") == {"district0", "district2", "district3"}
    assert set(copy.cells("table", "direct_district")["area"]) == EVERY - {"002", "006", "010"}


def test_a_rule_is_lifted_by_new_figures_or_by_withdrawal_and_its_own_release_keeps_it(tmp_path):
    def published_after(**studies):
        build_studies(tmp_path, studies, options=["--publish", tmp_path / "copy.duckdb"])
        text = "select study, release, min(estimate) >= 3000 from estimate_history where is_published group by all"
        return {row[:2]: row[2] for row in query(tmp_path / "copy.duckdb", text).rows()}

    ruled = PEOPLE | {"disclosure": {"withhold_below": 3000}}
    published_after(renewed=ruled, repeated=ruled)
    other = made_up.composition(1, areas=12, methods=["spree"], truth=None)
    is_ruled = published_after(renewed=other, repeated=PEOPLE)
    assert is_ruled == {("renewed", 1): True, ("renewed", 2): False, ("repeated", 1): True, ("repeated", 2): True}
    succeed(
        "intercensal",
        "withdraw",
        "repeated",
        "--release",
        "1",
        "--note",
        "No rule.",
        "--warehouse",
        tmp_path / "w.duckdb",
    )
    assert published_after(renewed=other, repeated=PEOPLE)["repeated", 2] is False
    shown = query(tmp_path / "w.duckdb", "from published_estimates order by all")
    assert shown.equals(query(tmp_path / "copy.duckdb", "from estimates order by all"))


def test_an_edition_that_fails_the_audit_is_not_written(tmp_path):
    """A warehouse of 1.2.0 can have a public release that rests on one which never was."""
    studies = {"first": PEOPLE, "later": PEOPLE | {"proxies": [{"study": "first"}]}}
    warehouse = build_studies(tmp_path, studies, options=["--publish", tmp_path / "one.csv"]).warehouse
    before = (tmp_path / "one.csv").read_bytes()
    with duckdb.connect(warehouse) as connection:
        connection.execute("delete from main_intercensal_history.acts where study = 'first'")
    for arguments in (["publish", tmp_path / "one.csv"], ["report", "--out", tmp_path / "page.html"]):
        assert (
            "Release 1 of later rests on a release of first"
            in run("intercensal", *arguments, "--warehouse", warehouse).stderr
        )
    assert ((tmp_path / "one.csv").read_bytes(), (tmp_path / "page.html").exists()) == (before, False)
    succeed("intercensal", "retire", "later", "--warehouse", warehouse)
    succeed("intercensal", "publish", tmp_path / "one.csv", "--warehouse", warehouse)
