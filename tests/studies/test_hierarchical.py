"""The hierarchical method, and what every method's intervals allow for, on small studies with a known truth."""

import numpy as np
import polars as pl
import pytest
from support.builds import build_studies, on_one_stream, succeed
from support.made_up import area_lookup, composition, crosstab, mapped, setting, summed, trend

BASE = composition(areas=60, replicates=400)
NO_TOTALS = BASE | {"category_totals": None, "roll_up": ["all"]}
STILL = composition(7, areas=60, beta=1.0, spread=0.0, replicates=400)
LAYERED = composition(1, strata=3, areas=30, category_totals=None)
TREND = trend(areas=60, replicates=400)
TABLE = crosstab(replicates=200)
TRUTH, CENSUS = BASE["truth"], BASE["proxies"][0]["rows"]
RICH = TRUTH.filter(category="c2").sort(pl.col("count") / summed(TRUTH, "category")["count"])["area"][-20:]


def uncertain(rows, part):
    return rows.with_columns(standard_error=part * pl.col("count"))


def nobody_in(study, stratum):
    return mapped(
        study, lambda rows: setting(rows, dict.fromkeys({"count", "weighted"} & {*rows.columns}, 0), stratum=stratum)
    )


def ruled_out(respondents):
    truth = setting(TRUTH, {"count": 0}, area="003", category="c1")
    return BASE | {
        "area_totals": summed(truth, "category"),
        "category_totals": None,
        "survey": setting(
            BASE["survey"], {"count": respondents, "weighted": 50.0 * respondents}, area="003", category="c1"
        ),
        "structural_zeros": [{"area": "003", "category": "c1"}],
    }


def high_survey(survey):
    """A tenth of those who should say no say yes."""
    return survey.with_columns(count=(pl.col("count") + 0.1 * (pl.col("total") - pl.col("count"))).round())


STUDIES = {
    "base": BASE,
    "tiny": BASE | {"survey": BASE["survey"].head(3).with_columns(count=pl.Series([2, 0, 1])).drop("weighted")},
    "tiny_own": NO_TOTALS | {"survey": BASE["survey"].head(1).with_columns(count=2).drop("weighted")},
    "tiny_trend": TREND | {"survey": TREND["survey"].tail(1).with_columns(count=0, total=3)},
    "own": NO_TOTALS,
    "unbiased": NO_TOTALS | {"survey_bias": 0},
    "partial": NO_TOTALS | {"survey": BASE["survey"].filter(pl.col("area").is_in(RICH.implode()))},
    "still": STILL | {"design_effect": 1, "publish": "mixed_gspree"},
    "still_halved": STILL | {"design_effect": 2, "publish": "mixed_gspree"},
    "upheaval": composition(3, areas=100, spread=0.4, fraction=0.001, replicates=200),
    "spree": BASE | {"publish": "spree", "methods": ["spree"]},
    "appears": BASE | {"proxies": [setting(CENSUS, {"count": 0}, area="001", category="c1")]},
    "census_hidden": BASE
    | {"proxies": [{"rows": setting(CENSUS, {"count": None}, area="001", category="c1"), "marks": {"": None}}]},
    "by_zone": BASE | {"areas": area_lookup(60, zone=2), "fit_by": "zone"},
    "vague_areas": BASE | {"area_totals": uncertain(BASE["area_totals"], 0.2)},
    "vague_categories": BASE | {"category_totals": uncertain(BASE["category_totals"], 0.1), "roll_up": ["all"]},
    "one_vague_category": BASE
    | {
        "category_totals": BASE["category_totals"].with_columns(standard_error=pl.Series([0, 9_000, 0])),
        "roll_up": ["all"],
    },
    "uncounted": TREND
    | {"census": {"rows": setting(TREND["census"], {"count": None}, area="001"), "marks": {"": None}}}
    | {"survey": TREND["survey"].remove(area="001")},
    "vague_populations": TREND | {"area_totals": uncertain(TREND["area_totals"], 0.2)},
    "vague_benchmarks": TREND
    | {
        "benchmarks": uncertain(TREND["truth"].group_by("period").agg(pl.col("count", "total").sum()), 0.05),
        "roll_up": ["all"],
    },
    "vague_margins": TABLE | {"margins": [TABLE["margins"][0], uncertain(TABLE["margins"][1], 0.4)]},
    "all_margins_vague": TABLE | {"margins": [uncertain(margin, 0.2) for margin in TABLE["margins"]]},
    "table": TABLE,
    "trend": TREND,
    "high_trend": TREND | {"survey": high_survey(TREND["survey"])},
    "high_trend_as_it_is": TREND | {"survey": high_survey(TREND["survey"]), "survey_bias": 0},
    "empty_stratum": nobody_in(LAYERED, "s1"),
    "two_strata": mapped(LAYERED, lambda rows: rows.remove(stratum="s1")),
    "unsampled_stratum": LAYERED | {"survey": LAYERED["survey"].remove(stratum="s1")},
    "miscoded": ruled_out(2),
    "well_coded": ruled_out(0),
    "idle_settings": BASE | {"survey_bias": 0.2, "bootstrap": {"sampling": "poisson"}},
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    result = build_studies(tmp_path_factory.mktemp("hierarchical"), on_one_stream(STUDIES))
    assert result.done.returncode == 0, result.done.stdout
    return result


def width(built, study):
    return (built.cells(study)["share_upper"] - built.cells(study)["share_lower"]).mean()


def national(built, study):
    return built.table("totals", study, level="all").drop_nulls("share")


def test_auto_publishes_it_and_it_finds_the_true_beta(built):
    assert built.published("base") == built.published("trend") == "hierarchical"
    beta = built.parameter("base", "hierarchical", "beta")
    assert beta["value"] == pytest.approx(0.8, abs=2.5 * beta["std_error"])
    assert built.statistic("base", "hierarchical", "misallocated") < 0.6 * built.statistic(
        "base", "spree", "misallocated"
    )
    assert built.table("parameters", "by_zone", method="hierarchical", parameter="beta")["term"].to_list() == [
        "zone0",
        "zone1",
    ]


def test_a_tiny_survey_falls_back_toward_the_census(built):
    np.testing.assert_allclose(built.cells("tiny")["share"], built.cells("tiny", "spree")["share"], atol=0.01)
    np.testing.assert_allclose(built.cells("tiny_own")["share"], built.cells("tiny_own", "census")["share"], atol=0.04)
    census = TREND["census"]["count"] / TREND["census"]["total"]
    np.testing.assert_allclose(built.cells("tiny_trend").filter(period=2006)["share"], census, atol=0.04)


def test_totals_come_from_all_areas_and_not_from_those_sampled(built):
    true_total = TRUTH.filter(category="c2")["count"].sum()
    totals = {
        method: built.cells("partial", method).filter(category="c2")["estimate"].sum()
        for method in ("hierarchical", "gspree")
    }
    assert totals["hierarchical"] == pytest.approx(true_total, rel=0.15)
    assert totals["gspree"] > 1.5 * true_total
    assert "no respondent in areas that hold" in built.messages("partial", "partial_survey")
    assert built.messages("own", "partial_survey") == ""


def test_survey_bias_widens_totals_by_its_own_size_and_moves_no_estimate(built):
    biased, plain = national(built, "own"), national(built, "unbiased")
    np.testing.assert_allclose(biased["estimate"], plain["estimate"])
    shares = plain["share"].to_numpy()
    census = built.cells("own", "census")["estimate"].to_numpy().reshape(-1, 3).sum(axis=0)
    variances = 0.07**2 + np.minimum(1.5 * np.abs(np.log(shares * census.sum() / census)), 0.2) ** 2
    # The delta method, for independent errors in each category's log.
    expected = shares * np.sqrt((1 - 2 * shares) * variances + shares**2 @ variances)
    np.testing.assert_allclose(np.sqrt(biased["share_rmse"] ** 2 - plain["share_rmse"] ** 2), expected, rtol=0.25)


def test_a_larger_design_effect_never_narrows_intervals(built):
    assert width(built, "still_halved") > width(built, "still")
    assert built.statistic("still_halved", "mixed_gspree", "interval_coverage") >= 0.9


def test_intervals_hold_where_a_thin_survey_cannot_tell_change_from_noise(built):
    assert built.parameter("upheaval", "hierarchical", "dispersion")["value"] > 1.3
    assert built.statistic("upheaval", "hierarchical", "interval_coverage") >= 0.9


def test_an_area_that_the_census_suppressed_may_be_like_any_other(built):
    cell, census = built.cells("uncounted").row(0, named=True), TREND["census"]["count"] / TREND["census"]["total"]
    assert census.is_between(cell["share_lower"], cell["share_upper"]).mean() >= 0.9


def test_a_poor_methods_intervals_hold_and_are_wider(built):
    assert 0.9 <= built.statistic("spree", "spree", "interval_coverage") <= 0.995
    assert width(built, "spree") > 1.3 * width(built, "base")


@pytest.mark.parametrize("study", ["appears", "census_hidden"])
def test_a_category_that_the_census_lacks_in_an_area_follows_that_areas_sample(built, study):
    cell = built.table("estimates", study, area="001", category="c1").row(0, named=True)
    assert cell["estimate_lower"] <= TRUTH["count"][1] <= cell["estimate_upper"]
    assert cell["share"] == pytest.approx(built.cells(study, "direct")["share"][1], rel=0.1)
    assert built.parameter(study, "hierarchical", "beta")["value"] == pytest.approx(
        built.parameter("base", "hierarchical", "beta")["value"], abs=0.02
    )


@pytest.mark.parametrize(("study", "like"), [("vague_areas", "base"), ("vague_populations", "trend")])
def test_an_uncertain_population_widens_counts_and_not_shares(built, study, like):
    vague, exact = built.cells(study), built.cells(like)
    np.testing.assert_allclose(vague["estimate"], exact["estimate"])
    assert (vague["cv"] ** 2 - exact["cv"] ** 2).mean() ** 0.5 == pytest.approx(0.2, rel=0.1)
    assert width(built, study) == pytest.approx(width(built, like), rel=0.05)


def test_uncertain_national_totals_reach_the_intervals(built):
    errors = national(built, "vague_categories")["estimate_rmse"]
    assert (errors**2).sum() == pytest.approx((0.1**2 * BASE["category_totals"]["count"] ** 2).sum(), rel=0.25)
    assert national(built, "one_vague_category")["estimate_rmse"][1] == pytest.approx(9_000, rel=0.15)
    np.testing.assert_allclose(national(built, "vague_benchmarks")["cv"], 0.05, rtol=0.15)


def test_a_crosstabs_uncertain_margins_reach_the_intervals(built):
    assert width(built, "vague_margins") > 1.5 * width(built, "table")
    assert built.table("totals", "vague_margins")["estimate_rmse"].count() == 0
    assert built.table("totals", "all_margins_vague")["cv"].min() > 0.1


def test_a_wave_in_the_census_period_shows_how_far_the_survey_runs_high(built):
    np.testing.assert_allclose(built.cells("high_trend")["share"], built.cells("high_trend_as_it_is")["share"])
    held = [
        built.statistic(study, "hierarchical", "interval_coverage", period=2006)
        for study in ("high_trend", "high_trend_as_it_is")
    ]
    assert held[0] >= 0.9 > 0.7 > held[1]


def test_a_stratum_with_nobody_costs_the_others_nothing(built):
    columns = ["method", "area", "stratum", "category", "estimate", "estimate_lower"]
    found = built.table("candidate_estimates", "empty_stratum").select(columns)
    assert found.filter(stratum="s1")["estimate"].unique().to_list() == [0]
    assert found.remove(stratum="s1").equals(built.table("candidate_estimates", "two_strata").select(columns))
    assert built.messages("empty_stratum", "method_dropped") == ""


def test_a_stratum_that_the_survey_missed_borrows_from_the_others(built):
    assert '"s1"' in built.messages("unsampled_stratum", "method_dropped")
    error = built.statistic("unsampled_stratum", "hierarchical", "misallocated")
    assert error < 0.7 * built.statistic("unsampled_stratum", "census", "misallocated")


def test_a_few_respondents_in_a_structural_zero_are_dropped(built):
    assert "count as 2, and are left out" in built.messages("miscoded", "count_in_structural_zero")
    found, expected = (built.table("candidate_estimates", study)["estimate"] for study in ("miscoded", "well_coded"))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_settings_that_change_nothing_are_named(built):
    message = built.messages("idle_settings", "unused_setting")
    assert "survey_bias" in message
    assert "bootstrap.sampling" in message


def test_the_summary_and_the_report_say_how_far_the_survey_was_trusted(tmp_path):
    built = build_studies(tmp_path, {"one": BASE | {"design_effect": 4, "replicates": 0}})
    people = BASE["survey"]["count"].sum()
    sentence = f"{people:,} respondents count as a simple random sample of {people / 4:,.0f}, because "
    succeed("intercensal", "report", "--warehouse", built.warehouse, "--out", tmp_path / "report.html")
    assert sentence + "the study sets design_effect" in built.done.stdout
    assert sentence + "its design effect was given" in (tmp_path / "report.html").read_text()
