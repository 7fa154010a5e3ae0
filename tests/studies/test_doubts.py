"""What the model makes of a survey that may be wrong, and intervals at their edges. The truth is made up."""

import re

import numpy as np
import polars as pl
import pytest
from support.builds import build_studies, on_one_stream, query
from support.made_up import composition, setting, summed, trend

BASE = composition(areas=60, replicates=200, methods=["spree", "hierarchical"])
NO_TOTALS = BASE | {"category_totals": None}
TRUTH, CENSUS, SURVEY = BASE["truth"], BASE["proxies"][0]["rows"], BASE["survey"]
DATED = {"census_period": 2011, "period": 2021}
TREND = trend(areas=60, periods=11, step=0.05, sampled=400, replicates=200, methods=["hierarchical"])
# Each area wanders far, and two thin waves show little of it.
WANDERING = trend(3, areas=100, periods=11, step=0.15, sampled=20, replicates=200, methods=["hierarchical"])


def with_c2_times(factor, rows, **where):
    chosen = pl.when(category="c2", **where)
    return rows.with_columns(
        chosen.then(pl.col(column) * factor).otherwise(column).alias(column) for column in ("count", "weighted")
    )


def with_truth(census, truth):
    """A 2% survey of another truth."""
    survey = truth.with_columns(count=pl.Series(np.random.default_rng(0).binomial(truth["count"], 0.02)))
    totals = {"area_totals": summed(truth, "category"), "category_totals": summed(truth, "area")}
    return BASE | totals | {"proxies": [census], "survey": survey, "truth": truth}


def c2_as(rows, counts):
    return rows.with_columns(count=pl.when(category="c2").then(pl.Series(np.repeat(counts, 3))).otherwise("count"))


def miscoded(survey):
    """A quarter of those in c0 answer c2."""
    moved = (pl.col("count").filter(pl.col("category") == "c0").sum().over("area") / 4).round()
    sign = pl.col("category").replace_strict({"c0": -1, "c1": 0, "c2": 1})
    return survey.with_columns(count=pl.col("count") + sign * moved).drop("weighted")


WRONG = with_c2_times(60, SURVEY, area="007")
VANISHED = TRUTH.with_columns(pl.when(pl.col("area") < "009", category="c0").then(0).otherwise("count").alias("count"))
# c2 is absent from half of the areas, and stays so, while it trebles in the others.
RARE = np.arange(60) % 2 * np.random.default_rng(1).integers(200, 900, 60)
STUDIES = {
    "base": BASE,
    "seed": BASE | {"seed": 1},
    "wrong_row": BASE | {"survey": WRONG},
    "wrong_row_direct": BASE | {"survey": WRONG, "publish": "direct"},
    "true_jump": BASE | {"survey": {"rows": WRONG, "allow": "outliers"}},
    "many_jumps": with_truth(CENSUS, VANISHED),
    "stays_empty": with_truth(c2_as(CENSUS, RARE), c2_as(TRUTH, 3 * RARE)),
    "miscoded": BASE | {"survey": miscoded(SURVEY)},
    "own": NO_TOTALS,
    "as_it_is": NO_TOTALS | {"survey_bias": 0},
    "over_reported": NO_TOTALS | {"survey": with_c2_times(1.4, SURVEY).with_columns(pl.col("count").round())},
    "dated": NO_TOTALS | DATED | {"survey": {"rows": SURVEY, "period": 2016}},
    "dated_by_column": NO_TOTALS | DATED | {"survey": SURVEY.with_columns(period=2016)},
    "dated_with_totals": BASE | DATED | {"survey": {"rows": SURVEY, "period": 2016}},
    "trend": TREND,
    "late_trend": TREND | {"survey": TREND["survey"].filter(pl.col("period") > 2003)},
    "wrong_wave": TREND | {"survey": setting(TREND["survey"], {"count": 399, "total": 400}, area="007", period=2006)},
    "closed": WANDERING
    | {
        "survey": WANDERING["survey"].filter(pl.col("period").is_in([2002, 2010])),
        "closing_census": WANDERING["truth"].filter(period=2011),
    },
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    result = build_studies(tmp_path_factory.mktemp("doubts"), on_one_stream(STUDIES))
    assert result.done.returncode == 0, result.done.stdout
    return result


def percentages(text):
    return [float(number) / 100 for number in re.findall(r"([\d.]+)%", text)]


def share_of(rows, **cell):
    in_area = rows.filter(area=cell["area"]) if "area" in cell else rows
    return in_area.filter(category=cell["category"])["count"].sum() / in_area["count"].sum()


def test_a_wrong_row_is_named_with_both_figures_and_left_out(built):
    message, true = built.messages("wrong_row", "outlying_area"), share_of(TRUTH, area="007", category="c2")
    sampled, predicted = percentages(message)
    assert '"c2" in the area "007"' in message
    assert sampled == pytest.approx(share_of(WRONG, area="007", category="c2"), abs=0.001)
    assert predicted == pytest.approx(true, rel=0.5)
    cell = built.table("estimates", "wrong_row", area="007", category="c2").row(0, named=True)
    assert cell["share"] == pytest.approx(true, rel=0.5)
    assert cell["share_upper"] > 0.8 * sampled


@pytest.mark.parametrize("study", ["wrong_row", "wrong_row_direct", "wrong_wave"])
def test_an_outlying_area_is_not_graded_good(built, study):
    assert "good" not in built.table("estimates", study, area="007")["quality"]
    assert built.table("diagnostics", study, statistic="outlying_area")["area"].to_list() == ["007"]


def test_a_wrong_wave_of_a_trend_is_named_with_its_period(built):
    assert '"007" in 2006' in built.messages("wrong_wave", "outlying_area")
    cell, true = (rows.filter(area="007", period=2006) for rows in (built.cells("wrong_wave"), TREND["truth"]))
    assert cell["share"].item() == pytest.approx(true["count"].item() / true["total"].item(), abs=0.06)
    assert cell["share_upper"].item() > 0.95


def test_a_jump_that_the_user_vouches_for_is_followed_in_silence(built):
    assert built.messages("true_jump", "outlying_area") == ""
    cell = built.table("estimates", "true_jump", area="007", category="c2")
    assert cell["share"].item() == pytest.approx(share_of(WRONG, area="007", category="c2"), rel=0.1)


def test_many_jumps_are_change(built):
    assert "leaves that sample out" not in built.messages("many_jumps", "outlying_area")
    now, before = (
        built.cells("many_jumps", method).filter(pl.col("area") < "009", category="c0") for method in (None, "spree")
    )
    assert now["estimate"].sum() < 0.1 * before["estimate"].sum()


def test_only_wrong_surveys_have_outlying_areas(built):
    found = query(built.warehouse, "select study from input_problems where code = 'outlying_area'")
    assert set(found["study"]) <= {"wrong_row", "wrong_row_direct", "wrong_wave", "many_jumps"}


def test_a_cell_that_was_empty_may_stay_so(built):
    empty = built.cells("stays_empty").filter(category="c2").filter(RARE == 0)
    assert empty["estimate_lower"].max() == 0 < empty["estimate_upper"].min()


def test_a_survey_that_misses_the_national_totals_is_trusted_less(built):
    ours, plain = (built.statistic("miscoded", method, "misallocated") for method in ("hierarchical", "spree"))
    assert ours < plain
    assert built.statistic("miscoded", "hierarchical", "interval_coverage") >= 0.9


def test_a_survey_that_sets_the_level_says_how_far_it_is_from_the_census(built):
    message = built.messages("over_reported", "level_from_survey")
    tables = (rows["count"].to_numpy().reshape(-1, 3) for rows in (STUDIES["over_reported"]["survey"], CENSUS))
    expected = [np.average(table[:, 2] / table.sum(axis=1), weights=BASE["area_totals"]["count"]) for table in tables]
    np.testing.assert_allclose(percentages(message), expected, atol=0.005)
    assert all(words in message for words in ('"c2"', "change or bias", "category_totals", "from the census's time"))
    assert built.statistic("over_reported", "hierarchical", "interval_coverage") >= 0.85


def test_it_is_silent_once_totals_or_a_wave_at_the_census_are_given(built):
    found = query(built.warehouse, "select study from input_problems where code = 'level_from_survey'")
    assert set(found["study"]) == {"own", "over_reported", "dated", "dated_by_column", "late_trend"}


def test_a_series_says_how_much_it_sets_aside_as_bias(built):
    message = built.messages("dated", "level_from_survey")
    survey, _, series = percentages(message)
    cells = built.cells("dated").filter(period=2016).with_columns(count="estimate")
    assert series == pytest.approx(share_of(cells, category=re.search(r'"(c\d)"', message)[1]), abs=0.001)
    assert float(re.search(r"([\d.]+) points", message)[1]) == pytest.approx(100 * abs(survey - series), abs=0.11)


def test_a_survey_takes_its_period_from_its_settings_as_from_a_column(built):
    assert built.cells("dated").drop("study").equals(built.cells("dated_by_column").drop("study"))


def test_a_closed_trend_with_few_waves_holds_the_years_between(built):
    scores = built.table("diagnostics", "closed", statistic="interval_coverage")
    assert scores.filter(pl.col("period").is_between(2002, 2010))["value"].mean() >= 0.88


def test_a_change_since_the_census_has_the_limits_of_its_share(built):
    changes = built.table("changes", "dated_with_totals", since="census", level="area").drop_nulls("category")
    cells = built.cells("dated_with_totals")
    both = changes.join(cells, on=["area", "category", "period"]).join(
        cells.filter(period=2011).select("area", "category", census="share"), on=["area", "category"]
    )
    assert both.height == 60 * 3 * 10
    for end in ("lower", "upper"):
        np.testing.assert_allclose(both[f"share_change_{end}"], both[f"share_{end}"] - both["census"], atol=1e-9)


def test_another_seed_moves_the_errors_less_than_independent_draws_would(built):
    ratios = np.log(built.cells("seed")["share_rmse"] / built.cells("base")["share_rmse"])
    # The log of a root mean square of n normal draws has the variance 1 / 2n.
    assert 0 < ratios.std() < 0.75 * (2 / (2 * 200)) ** 0.5
