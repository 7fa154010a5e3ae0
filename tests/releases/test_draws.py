"""Draws, and the questions that they answer, against the published tables and against plain sums of the draws."""

import shutil

import duckdb
import numpy as np
import polars as pl
import pytest
from intercensal.common import limits
from intercensal.kinds.draws import why_not_kept
from intercensal.settings.validation import validate
from support import made_up
from support.builds import KEYS, build_studies, query, run, succeed

MANY = {"replicates": 200}
ZONES = made_up.area_lookup(24, zone=4)
PLAIN = made_up.composition(categories=4, methods=["spree", "hierarchical"]) | MANY
LAYERED = made_up.composition(strata=3, methods=["hierarchical"]) | MANY
TREND = made_up.trend(areas=24, methods=["hierarchical"]) | MANY
CENSUS = PLAIN["proxies"][0]["rows"]


def uncertain(rows):
    return rows.with_columns(standard_error=0.05 * pl.col("count"))


KEPT = {
    "plain": PLAIN | {"period": 2030},
    "nested": LAYERED | {"areas": ZONES, "nesting": "zone", "roll_up": "zone"},
    "empty_stratum": made_up.mapped(
        LAYERED | {"category_totals": None},
        lambda rows: made_up.setting(rows, {"count": 0}, stratum="s1").drop("weighted", strict=False),
    ),
    "vague": PLAIN | {"area_totals": uncertain(PLAIN["area_totals"]), "publish": "spree", "confidence": 0.8},
    "rare": PLAIN
    | {"proxies": [made_up.setting(CENSUS, {"count": 1}, category="c3")], "category_totals": None}
    | {"survey": made_up.setting(PLAIN["survey"], {"count": 0, "weighted": 0.0}, category="c3")},
    # The totals of 2012 are interpolated, and so have errors.
    "series": PLAIN | {"census_period": 2011, "period": 2013},
    "trend": TREND | {"areas": ZONES, "nesting": "zone", "roll_up": "zone"},
    "vague_trend": TREND | {"area_totals": uncertain(TREND["area_totals"])},
    "shares": TREND | {"area_totals": None},
    "table": made_up.crosstab() | MANY,
    "missed": made_up.coverage() | MANY,
    "ratios": made_up.coverage(publish="hybrid") | MANY,
    "guarded": PLAIN | {"disclosure": {"round_to": 5}},
}
NOT_KEPT = {
    "unwanted": (PLAIN | {"keep_draws": False}, "keep_draws: false"),
    "no_replicates": (PLAIN | {"replicates": 0}, "no replicates"),
    "fixed": (
        PLAIN | {"bootstrap": {"population": "fixed"}, "replicates": 20, "methods": ["gspree"]},
        "population: fixed",
    ),
    "no_survey": (PLAIN | {"survey": None, "methods": None}, "no intervals"),
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    studies = KEPT | {name: study for name, (study, _) in NOT_KEPT.items()}
    result = build_studies(tmp_path_factory.mktemp("draws"), studies)
    assert result.done.returncode == 0, result.done.stdout
    return result


def ask(warehouse, text, **tables):
    with duckdb.connect(warehouse, read_only=True) as connection:
        for name, frame in tables.items():
            connection.register(name, frame.to_arrow())
        return pl.DataFrame(connection.sql(text).to_arrow_table())


def groups(**members):
    return pl.DataFrame(
        [(area, name) for name, areas in members.items() for area in areas], ["area", "group_name"], orient="row"
    )


def shares_drawn(built, study, category):
    """(area, draw), over all strata."""
    text = "select sum(value) filter (category = ?) / sum(value) from draws where study = ? group by area, draw"
    return query(built.warehouse, f"{text} order by area, draw", category, study).to_numpy().reshape(-1, 200)


def assert_same_figures(found, expected, tolerance):
    found, expected = found.sort(KEYS), expected.sort(KEYS)
    assert found[KEYS].equals(expected[KEYS])
    for figure in ("estimate", "share"):
        width = (expected[f"{figure}_upper"] - expected[f"{figure}_lower"]).fill_null(0)
        for column in (figure, f"{figure}_rmse", f"{figure}_lower", f"{figure}_upper"):
            assert found[column].is_null().equals(expected[column].is_null()), column
            assert ((found[column] - expected[column]).abs() <= tolerance * width + 1e-6).all(), column


@pytest.mark.parametrize("study", KEPT)
def test_each_area_alone_has_its_published_figures(built, study):
    found, expected = ask(built.warehouse, f"from group_estimates('{study}', null)"), built.cells(study)
    assert found.columns == [*expected.columns, "caveat"]
    # The replicates of a ratio method have estimates of their own, and a draw keeps only their error.
    assert_same_figures(found, expected, 0.05 if study == "ratios" else 0.005)
    assert found.sort(KEYS)["area_name", "sample_size", "method"].equals(expected["area_name", "sample_size", "method"])


@pytest.mark.parametrize("study", ["nested", "trend"])
def test_a_level_of_nesting_has_its_published_totals(built, study):
    found = ask(
        built.warehouse, f"from group_estimates('{study}', 'zones')", zones=ZONES.rename({"zone": "group_name"})
    )
    totals = built.table("totals", study, level="zone").drop_nulls("share")
    assert_same_figures(found, totals if study == "trend" else totals.drop_nulls("stratum"), 0.005)
    assert found["caveat"].null_count() == found.height


@pytest.mark.parametrize("study", ["plain", "nested", "series", "table"])
def test_every_draw_is_a_population_that_meets_the_area_totals(built, study):
    sums = "select area, stratum, period, {} from {} where study = ? and period is distinct from 2012 group by all"
    drawn = query(built.warehouse, sums.format("draw, sum(value) as drawn", "draws"), study)
    totals = query(built.warehouse, sums.format("sum(estimate) as total", "estimates"), study)
    both = drawn.join(totals, on=["area", "stratum", "period"], nulls_equal=True)
    assert both.height == 200 * totals.height
    np.testing.assert_allclose(both["drawn"], both["total"], rtol=2e-3)


def test_the_draws_of_a_trend_without_a_population_are_shares(built):
    means = query(
        built.warehouse, "select area, period, avg(value) from draws where study = 'shares' group by all order by all"
    )
    np.testing.assert_allclose(means[:, 2], built.cells("shares")["share"], atol=0.01)


def test_groups_may_overlap_and_take_parts_of_areas_and_several_categories(built):
    areas = groups(a=["001", "002", "003"], b=["003", "004"]).with_columns(
        weight=pl.Series([1.0, None, 0.25, 0.75, 0.5])
    )
    minorities = pl.DataFrame({"category": ["c1", "c2", "c2"], "group_name": ["both", "both", "alone"]})
    found = ask(
        built.warehouse, "from group_estimates('plain', 'areas', 'minorities')", areas=areas, minorities=minorities
    )
    assert found["area", "category"].rows() == [("a", "alone"), ("a", "both"), ("b", "alone"), ("b", "both")]
    weights = pl.DataFrame({"area": ["001", "002", "003"], "weight": [1.0, 1.0, 0.25]})
    cells = built.cells("plain").join(weights, on="area").with_columns(pl.col("estimate") * pl.col("weight"))
    estimate = cells.filter(pl.col("category").is_in(["c1", "c2"]))["estimate"].sum()
    drawn = built.table("draws", "plain").join(weights, on="area").filter(pl.col("category").is_in(["c1", "c2"]))
    sums = drawn.group_by("draw").agg((pl.col("value") * pl.col("weight")).sum())["value"]
    row = found.row(1, named=True)
    assert (row["estimate"], row["share"]) == pytest.approx((estimate, estimate / cells["estimate"].sum()))
    assert row["estimate_rmse"] == pytest.approx(((sums - estimate) ** 2).mean() ** 0.5)
    assert sums.is_between(row["estimate_lower"], row["estimate_upper"]).mean() == pytest.approx(0.95, abs=0.03)


def test_a_small_part_of_an_area_has_the_interval_of_its_share(built):
    areas = groups(part=["001", "002"]).with_columns(weight=pl.Series([0.001, 0.0]))
    found = ask(built.warehouse, "from group_estimates('plain', 'areas')", areas=areas)
    whole = built.cells("plain").filter(area="001")
    np.testing.assert_allclose(found["share_lower", "share_upper"], whole["share_lower", "share_upper"], atol=1e-3)
    np.testing.assert_allclose(found["estimate_lower"], 0.001 * whole["estimate_lower"], rtol=0.01)
    assert found["caveat"].null_count() == found.height


def test_all_categories_together_are_the_exact_total(built):
    everyone = pl.DataFrame({"category": ["c0", "c1", "c2", "c3"], "group_name": "all"})
    found = ask(built.warehouse, "from group_estimates('plain', null, 'everyone')", everyone=everyone)
    for end in ("estimate_lower", "estimate_upper"):
        np.testing.assert_allclose(found[end], PLAIN["area_totals"]["count"])


def test_a_sum_of_areas_in_a_study_with_no_places_has_a_caveat(built):
    text = "select area, count(caveat) > 0 from group_estimates('plain', 'custom') group by all order by all"
    assert ask(built.warehouse, text, custom=groups(single=["001"], two=["001", "002"])).rows() == [
        ("single", False),
        ("two", True),
    ]


def test_two_areas_are_compared_draw_by_draw(built):
    row = ask(built.warehouse, "from compare_areas('plain', '001', '002') where category = 'c1'").row(0, named=True)
    differences = np.subtract(*shares_drawn(built, "plain", "c1")[:2])
    assert row["share_difference"] == pytest.approx(
        np.subtract(*built.cells("plain").filter(category="c1")["share"][:2])
    )
    assert row["probability_higher"] == pytest.approx(np.mean(differences > 0), abs=0.006)
    held = (row["share_difference_lower"] <= differences) & (differences <= row["share_difference_upper"])
    assert held.mean() == pytest.approx(0.95, abs=0.03)
    alike = ask(
        built.warehouse,
        "select distinct share_difference_upper, probability_higher from compare_areas('plain', '001', '001')",
    )
    assert alike.rows() == [(0, 0.5)]


@pytest.mark.parametrize("study", ["plain", "nested"])
def test_ranks_and_probabilities_are_those_of_the_draws_over_all_strata(built, study):
    drawn = shares_drawn(built, study, "c1")
    ranks = ask(built.warehouse, f"from area_ranks('{study}', 'c1') order by area")
    assert ranks.sort("rank")["share"].is_sorted(descending=True)
    assert sorted(ranks["rank"]) == list(range(1, 25))
    ends = np.sort((-drawn).argsort(axis=0).argsort(axis=0) + 1, axis=1)[:, [4, -5]]
    np.testing.assert_allclose(ranks["rank_lower", "rank_upper"], ends, atol=1)
    chances = ask(built.warehouse, f"from probability_above('{study}', 'c1', 0.25) order by area")
    np.testing.assert_allclose(chances["probability"], np.mean(drawn > 0.25, axis=1), atol=0.006)


def test_a_trend_is_ranked_in_each_period(built):
    ranks = ask(built.warehouse, "from area_ranks('trend') where rank = 1")
    highest = built.cells("trend").sort("share").group_by("period").last().sort("period")
    assert ranks["period", "area"].rows() == highest["period", "area"].rows()


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ("group_estimates('plian', null)", 'no study "plian"'),
        ("group_estimates('plain', 'unknown')", 'no area "1"'),
        ("group_estimates('plain', null, 'kinds')", 'no category "C1"'),
        ("group_estimates('plain', 'twice')", '"001" in the group "a" add up to 2'),
        ("group_estimates('plain', 'nothing')", "area_groups has no row"),
        ("group_estimates('plain', null, 'halved')", "takes no weight"),
        ("compare_areas('plain', '001', 'x')", 'no area "x"'),
        ("area_ranks('plain', 'x')", 'no category "x"'),
        ("area_ranks('trend', 'x')", 'no category "x"'),
        ("probability_above('plain', null, 0.5)", 'no category "null"'),
        ("probability_above('plain', 'c1', 25)", "from 0 to 1"),
    ],
)
@pytest.mark.parametrize("form", ["from {}", "select count(*) from {} where period = 1 and study = 'other'"])
def test_a_question_that_has_no_answer_is_an_error_and_never_empty(built, question, words, form):
    tables = {
        "unknown": groups(a=["001", "1"]),
        "twice": groups(a=["001", "001"]),
        "nothing": groups(a=["001"]).clear(),
    }
    tables["halved"] = pl.DataFrame({"category": ["c1"], "group_name": "a", "weight": 0.5})
    with pytest.raises(duckdb.InvalidInputException, match=words):
        ask(
            built.warehouse,
            form.format(question),
            kinds=pl.DataFrame({"category": ["C1"], "group_name": "a"}),
            **tables,
        )


@pytest.mark.parametrize("study", NOT_KEPT)
def test_the_summary_and_a_question_say_why_there_are_no_draws(built, study):
    reason = NOT_KEPT[study][1]
    assert built.table("draws", study).is_empty()
    assert any("No draws are kept" in line and reason in line for line in built.done.stdout.splitlines())
    with pytest.raises(duckdb.InvalidInputException, match=reason):
        ask(built.warehouse, f"from area_ranks('{study}', 'c1')")


def test_past_the_limit_draws_are_kept_only_if_asked_for():
    given = {"kind": "trend", "survey": {"file": "s.csv"}, "replicates": 100}
    usual, asked = (validate("s", given | more)[0] for more in ({}, {"keep_draws": True}))
    most = limits.DRAWS // 100
    assert (why_not_kept(usual, most), why_not_kept(asked, most + 1)) == (None, None)
    assert "keep_draws: true" in why_not_kept(usual, most + 1)


def test_a_copy_answers_alike_but_has_no_draws_of_a_study_with_rules(built, tmp_path):
    succeed("intercensal", "publish", copy := tmp_path / "copy.duckdb", "--warehouse", built.warehouse)
    question = "select area, probability from probability_above('plain', 'c1', 0.25)"
    assert ask(copy, question).equals(ask(built.warehouse, question))
    for table in ("draws", "intercensal_packed_draws"):
        assert set(ask(copy, f"select distinct study from {table}")["study"]) == set(KEPT) - {"guarded"}
    with pytest.raises(duckdb.InvalidInputException, match="disclosure rules"):
        ask(copy, "from group_estimates('guarded', null)")


def test_a_folder_has_draws_only_while_they_are_asked_for(built, tmp_path):
    publish = ["intercensal", "publish", tmp_path, "--warehouse", built.warehouse]
    succeed(*publish, "--tables", "draws,estimates")
    assert {path.name for path in tmp_path.glob("*.parquet")} == {"draws.parquet", "estimates.parquet"}
    assert set(pl.read_parquet(tmp_path / "draws.parquet")["study"]) == set(KEPT) - {"guarded"}
    succeed(*publish)
    assert not (tmp_path / "draws.parquet").exists()
    assert 'Did you mean "draws"?' in run(*publish, "--tables", "draw").stderr
    assert run(*publish[:2], tmp_path / "w.csv", *publish[3:], "--tables", "draws,estimates").returncode == 2


def test_only_the_latest_release_keeps_its_draws_and_a_refusal_loses_none(built, tmp_path):
    shutil.copy(built.warehouse, tmp_path / "w.duckdb")
    again = build_studies(tmp_path, {"plain": KEPT["plain"] | {"seed": 1}, "table": KEPT["table"] | {"margins": []}})
    stored = (
        "select distinct study, release from main_intercensal_history.packed_draws where study in ('plain', 'table')"
    )
    assert sorted(query(again.warehouse, stored).rows()) == [("plain", 2), ("table", 1)]
    # The first build had other kinds of study too, which is no change of code.
    assert again.table("releases", "plain", release=2)["reason"].item() == "settings changed: seed"
    succeed("intercensal", "retire", "table", "--warehouse", again.warehouse)
    assert again.table("draws", "table").is_empty()
