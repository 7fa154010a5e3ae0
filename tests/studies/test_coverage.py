import re

import numpy as np
import polars as pl
import pytest
from intercensal.kernels.coverage.sample import dual_system
from support.builds import build, build_studies, query, reference, shared
from support.made_up import coverage, setting

BASE = coverage()
SURVEY = BASE["survey"]
ALONE = coverage(1, areas=3, estimation_areas=3)
LAST_CLUSTERS = pl.col("cluster").str.contains("-[123]$")


def one_person_a_cell():
    """A quarter are missed by the census, and 30% by the survey."""
    study, rng = coverage(4, clusters=60), np.random.default_rng(0)
    means = {"matched": 0.75 * 0.7, "census_only": 0.75 * 0.3, "survey_only": 0.25 * 0.7}
    counts = [pl.Series(name, rng.poisson(mean, study["survey"].height)) for name, mean in means.items()]
    return study | {"survey": study["survey"].with_columns(counts)}


def miscounted(overcount=0.06, odds_ratio=3.0):
    """A tenth are missed. The survey finds 80% of those counted, and none of those counted in error."""
    study, rng = coverage(5, clusters=30, replicates=100), np.random.default_rng(0)
    of_missed = 4 / (4 + odds_ratio)
    means = {
        "matched": 0.9 * 0.8,
        "census_only": 0.9 * (0.2 + overcount / (1 - overcount)),
        "survey_only": 0.1 * of_missed,
    }
    counts = [pl.Series(name, rng.poisson(40 * mean, study["survey"].height)) for name, mean in means.items()]
    census = study["truth"].with_columns(count=pl.Series(rng.binomial(study["truth"]["count"], 0.9) / (1 - overcount)))
    return study | {"survey": study["survey"].with_columns(counts), "census": census}


MISCOUNTED = miscounted()
RATES = BASE["categories"].select("category", rate=0.06)
CORRECTIONS = {"overcount": RATES, "dependence": pl.DataFrame({"odds_ratio": [3.0]})}
STUDIES = {
    "uncorrected": MISCOUNTED,
    "corrected": MISCOUNTED | CORRECTIONS,
    "corrected_hybrid": MISCOUNTED | CORRECTIONS | {"publish": "hybrid"},
    "doubtful": MISCOUNTED
    | CORRECTIONS
    | {"overcount": BASE["areas"].select("area", rate=0.06, standard_error=0.01), "roll_up": "all"},
    "overcounted": BASE | {"overcount": pl.DataFrame({"rate": [0.2]})},
    "simulated": coverage(failure=0.15, simulations=20, methods=["synthetic", "logistic"]),
    "sparse": one_person_a_cell(),
    "base": BASE | {"roll_up": ["all"], "replicates": 200},
    "alike": coverage(2, areas=24, estimation_areas=4, simulations=400, replicates=200),
    "failure": coverage(2, areas=24, estimation_areas=4, failure=0.15, simulations=400),
    "alone": ALONE,
    "plain": ALONE | {"dual_system": "plain", "survey": setting(ALONE["survey"], {"matched": 0}, cluster="003-hard-0")},
    "excess": BASE | {"census": setting(BASE["census"], {"count": 3}, area="002", stratum="easy", category="F old")},
    "no_match": BASE | {"survey": setting(SURVEY, {"matched": 0}, cluster="001-easy-0", category="F old")},
    "no_cluster": BASE | {"survey": SURVEY.remove(area="001", stratum="hard")},
    "no_stratum": BASE | {"survey": SURVEY.remove(pl.col("area").is_in(["001", "004", "007", "010"]), stratum="hard")},
    "one_cluster": BASE | {"survey": SURVEY.remove(LAST_CLUSTERS, area="001"), "publish": "direct", "replicates": 200},
    "many_clusters": BASE | {"publish": "direct", "replicates": 200},
    "all_single": BASE | {"survey": SURVEY.remove(LAST_CLUSTERS)},
    "single_failure": coverage(3, areas=24, clusters=1, failure=0.3),
    "nobody_missed": BASE | {"survey": SURVEY.with_columns(survey_only=0)},
    "no_groups": BASE | {"categories": None, "publish": "local_fixed"},
    "sex_column": BASE
    | {"categories": BASE["categories"].with_columns(sex=pl.Series(["Male", "Male", "Female", "Female"]))},
}

REFUSED = {
    "percent": (BASE | {"overcount": RATES.with_columns(rate=1.5)}, ["invalid_rate", "1.5", "0.015"]),
    "negative": (BASE | {"overcount": RATES.with_columns(rate=-0.1)}, ["invalid_rate", "-0.1"]),
    "no_odds": (BASE | {"dependence": pl.DataFrame({"odds_ratio": [0]})}, ["invalid_rate", "above 0"]),
    "some_rates": (BASE | {"overcount": RATES.head(3)}, ["label_mismatch", '"M old"']),
    "some_cells": (
        BASE | {"overcount": BASE["census"].select("area", "stratum", "category", rate=0.01).slice(1)},
        ["label_mismatch", '"001"', '"F young"'],
    ),
    "merged_rates": (
        BASE | {"overcount": {"rows": RATES, "sum_over": "category"}},
        ["duplicate_cell", "cannot be added up"],
    ),
    "homeless": (
        BASE | {"areas": setting(BASE["areas"], {"estimation_area": None}, area="005")},
        ["missing_group", "estimation_area", '"005"'],
    ),
    "unlisted": (BASE | {"areas": BASE["areas"].remove(area="005")}, ["missing_group", '"005"']),
    "split": (
        BASE | {"survey": setting(SURVEY, {"cluster": "001-easy-0"}, cluster="002-easy-1")},
        ["split_cluster", '"001-easy-0"', "002"],
    ),
    "unsurveyed": (ALONE | {"survey": ALONE["survey"].remove(area="002")}, ["thin_survey", '"estimation_area1"']),
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return build_studies(
        tmp_path_factory.mktemp("coverage"), STUDIES | {name: study for name, (study, _) in REFUSED.items()}
    )


def area_totals(built, study):
    return built.table("totals", study, level="area", stratum=None, category=None)


@pytest.mark.parametrize("study", REFUSED)
def test_bad_input_is_refused_by_name(built, study):
    message = built.refusal(study)
    assert [part for part in REFUSED[study][1] if part not in message] == [], message


@pytest.mark.parametrize("study", STUDIES)
def test_the_papers_methods_keep_the_synthetic_totals_and_every_cell_has_an_interval(built, study):
    cells = built.table("candidate_estimates", study).remove(method="logistic").join(STUDIES[study]["areas"], on="area")
    sums = cells.group_by("method", "estimation_area", "category").agg(pl.col("estimate").sum())
    spread = (pl.col("estimate").std(ddof=0) / pl.col("estimate").mean()).over("estimation_area", "category")
    assert "dependence" in STUDIES[study] or sums.select(spread.max()).item() < 1e-10
    assert built.cells(study)["estimate_rmse"].fill_null(0).min() > 0
    assert area_totals(built, study)["estimate_rmse"].fill_null(0).min() > 0


@pytest.mark.parametrize(
    ("study", "code", "named"),
    [
        ("excess", "survey_exceeds_census", "002, stratum easy, F old"),
        ("no_match", "no_match", "001-easy-0, F old"),
        ("no_cluster", "no_cluster", "001, stratum hard"),
        ("no_stratum", "no_cluster", "national"),
        ("one_cluster", "single_cluster", "001, stratum easy"),
        ("failure", "local_failure", '"001"'),
    ],
)
def test_oddities_work_and_are_reported(built, study, code, named):
    assert named in built.messages(study, code)


def test_no_failure_is_reported_where_areas_are_alike(built):
    assert built.messages("alike", "local_failure") == ""
    assert built.statistic("alike", "logistic", "area_total_interval_coverage") >= 0.9


def test_an_estimation_area_of_one_district_follows_equation_1(built):
    n1, n2 = pl.col("matched") + pl.col("census_only"), pl.col("matched") + pl.col("survey_only")
    for study, estimate in (
        ("alone", (n1 + 1) * (n2 + 1) / (pl.col("matched") + 1) - 1),
        ("plain", n1 * n2 / pl.col("matched")),
    ):
        ratios = ALONE["survey"].group_by("area", "stratum", "category").agg(ratio=estimate.sum() / n1.sum())
        cells = (
            built.cells(study, "synthetic")
            .join(ratios, on=ratios.columns[:3])
            .join(ALONE["census"], on=ratios.columns[:3])
            .remove(area="003")
        )
        np.testing.assert_allclose(cells["estimate"], cells["ratio"] * cells["count"])


@pytest.mark.parametrize("study", ["no_match", "plain"])
def test_simulations_use_the_same_dual_system_estimate_as_sql(built, study):
    rows = query(built.warehouse, "from main_intercensal_work.int_coverage__clusters where study = ?", study)
    matched, counted, surveyed = (rows[column].to_numpy() for column in ("matched", "counted", "surveyed"))
    np.testing.assert_allclose(
        dual_system(matched, counted - matched, surveyed - matched, plain=study == "plain"), rows["estimated"]
    )


def test_a_single_cluster_borrows_a_variance_that_is_larger_than_that_of_four(built):
    assert area_totals(built, "one_cluster")["cv"][0] > 1.3 * area_totals(built, "many_clusters")["cv"][0]


def test_an_area_totals_interval_is_not_the_sum_of_its_cells(built):
    summed = built.cells("base").group_by("area").agg(pl.col("estimate", "estimate_rmse").sum()).sort("area")
    np.testing.assert_allclose(area_totals(built, "base")["estimate"], summed["estimate"])
    assert (area_totals(built, "base")["estimate_rmse"] < 0.7 * summed["estimate_rmse"]).all()


def test_table_2_agrees_with_weighted_least_squares(built):
    rows = query(
        built.warehouse, "from main_intercensal_work.int_coverage__clusters where study = 'base' and stratum = 'hard'"
    )
    rows = (
        rows.join(BASE["areas"], on="area")
        .join(BASE["categories"], on="category")
        .filter(estimation_area="estimation_area0")
    )
    x, y = rows["counted"].to_numpy(), rows["estimated"].to_numpy()
    left = {}
    for method, term, factors in (
        ("synthetic", "full", ["category"]),
        ("synthetic", "collapsed", ["category_group"]),
        ("local_fixed", "collapsed", ["category_group", "area"]),
    ):
        design = rows.select(factors).to_dummies().to_numpy() * np.sqrt(x)[:, None]
        solution, _, rank, _ = np.linalg.lstsq(design, y / np.sqrt(x))
        left[method] = ((y / np.sqrt(x) - design @ solution) ** 2).sum()
        keys = {"area": "estimation_area0", "stratum": "hard", "term": term}
        assert built.statistic("base", method, "bic", **keys) == pytest.approx(
            len(x) * np.log(left[method] / len(x)) + rank * np.log(len(x))
        )
        assert built.statistic("base", method, "adjusted_r2", **keys) == pytest.approx(
            1 - left[method] / (len(x) - rank) / (y**2 / x).mean()
        )
    f_statistic = (left["synthetic"] - left["local_fixed"]) / 3 / (left["local_fixed"] / (len(x) - rank))
    assert built.statistic("base", "local_fixed", "f_statistic", **keys) == pytest.approx(f_statistic)


def test_coverage_rates_and_sex_ratios_follow_from_the_cells(built):
    cells = built.cells("base").filter(area="003")
    assert built.statistic("base", "logistic", "coverage_rate", area="003") == pytest.approx(
        BASE["census"].filter(area="003")["count"].sum() / cells["estimate"].sum()
    )
    ratio = cells.filter(category="M young")["estimate"].sum() / cells.filter(category="F young")["estimate"].sum()
    assert built.statistic("base", "logistic", "sex_ratio", area="003", term="young") == pytest.approx(100 * ratio)
    assert built.statistic("sex_column", "logistic", "sex_ratio", area="003", term="young") == pytest.approx(
        100 / ratio
    )


def test_the_simulation_shows_the_papers_trade_off(built):
    def mean_rrmse(method):
        return built.table("diagnostics", "alike", method=method, statistic="rrmse", category=None)["value"].mean()

    assert mean_rrmse("synthetic") < mean_rrmse("local_fixed")
    bias = {
        method: built.statistic("failure", method, "relative_bias", area="001")
        for method in ("synthetic", "local_fixed", "hybrid")
    }
    assert bias["synthetic"] < -0.1
    assert max(abs(bias["local_fixed"]), abs(bias["hybrid"])) < abs(bias["synthetic"]) / 5


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    return build(tmp_path_factory.mktemp("undercount"), shared("studies", "undercount.yml"))


def test_the_three_estimators_agree_with_r(real):
    for (method, _, name, _), expected in reference("population_2011").items():
        assert real.statistic("population_2011", method, name) == pytest.approx(expected, rel=1e-6)
    found = (
        real.table("candidate_estimates", "population_2011")
        .group_by("method", "area")
        .agg(found=pl.col("estimate").sum())
    )
    both = pl.read_csv(shared("reference", "population_2011.csv.gz")).join(found, on=["method", "area"], how="left")
    np.testing.assert_allclose(both["found"], both["estimate"], rtol=1e-6)


def test_auto_finds_the_local_failures_and_its_intervals_hold(real):
    method = real.published("population_2011")
    assert real.statistic("population_2011", method, "area_total_rrmse") <= 0.004
    assert real.statistic("population_2011", method, "area_total_interval_coverage") >= 0.9
    assert all(
        area in real.messages("population_2011", "local_failure") for area in ("E07000008", "E07000178", "E09000020")
    )
    assert real.table("input_problems", "population_2011", code="local_failure").height <= 3 + 5


def test_a_local_failure_is_found_with_one_cluster_in_each_area_and_stratum(built):
    assert built.table("input_problems", "single_failure", code="local_failure").height == 1
    assert '"001"' in built.messages("single_failure", "local_failure")
    truth = STUDIES["single_failure"]["truth"].filter(area="001")["count"].sum()
    assert area_totals(built, "single_failure").filter(area="001")["estimate"].item() == pytest.approx(truth, rel=0.12)
    assert built.messages("all_single", "local_failure") == ""


@pytest.mark.parametrize("study", ["many_clusters", "no_groups", "single_failure"])
def test_no_interval_lies_wholly_below_the_census_count(built, study):
    cells = built.cells(study).join(STUDIES[study]["census"], on=["area", "stratum", "category"])
    assert (cells["estimate_upper"] > cells["count"]).all()


def test_the_shortfall_of_sparse_cells_is_reported(built):
    # Chapman's form finds those whom both missed only in the cells that have a match.
    expected = 100 * 0.3 * np.exp(-0.75 * 0.7)
    assert float(re.search(r"about (\d+)%", built.messages("sparse", "sparse_cells"))[1]) == pytest.approx(
        expected, abs=4
    )
    assert built.messages("base", "sparse_cells") == ""


def undercount(built, study, method=None):
    return built.cells(study, method)["estimate"].sum() - STUDIES[study]["census"]["count"].sum()


def test_logistic_loses_nobody_in_sparse_cells(built):
    # A quarter are missed, so the census is three quarters of the people.
    missed = STUDIES["sparse"]["census"]["count"].sum() / 3
    assert undercount(built, "sparse") == pytest.approx(missed, rel=0.08)
    assert undercount(built, "sparse", "hybrid") < 0.9 * missed


@pytest.mark.parametrize("study", ["base", "failure", "sparse", "no_stratum", "all_single", "single_failure"])
def test_logistic_is_published_and_no_limit_is_below_the_census(built, study):
    cells = built.cells(study).join(STUDIES[study]["census"], on=["area", "stratum", "category"])
    assert built.published(study) == "logistic"
    assert (cells["estimate_lower"] >= cells["count"]).all()


def test_auto_turns_to_the_papers_methods_where_logistic_cannot_be_fitted(built):
    assert built.published("nobody_missed") == "hybrid"
    assert "logistic" in built.messages("nobody_missed", "method_dropped")


def test_logistic_is_simulated_if_named(built):
    bias = [built.statistic("simulated", method, "relative_bias", area="001") for method in ("logistic", "synthetic")]
    assert abs(bias[0]) < abs(bias[1]) / 5


@pytest.mark.parametrize("study", ["corrected", "corrected_hybrid"])
def test_true_overcount_and_dependence_remove_the_bias(built, study):
    truth = MISCOUNTED["truth"]["count"].sum()
    assert built.cells(study)["estimate"].sum() == pytest.approx(truth, rel=0.003)
    assert built.statistic(study, built.published(study), "interval_coverage") >= 0.88
    # The uncorrected estimate is the census, 0.9 / 0.94 of the truth, times 1 + (0.1 x 4 / 7) / (0.9 x 0.8).
    assert built.cells("uncorrected")["estimate"].sum() == pytest.approx(
        truth * 0.9 / 0.94 * (1 + 0.4 / 7 / 0.72), rel=0.003
    )


def test_an_error_of_overcount_adds_to_that_of_an_areas_total(built):
    sure, unsure = (area_totals(built, study)["cv"] for study in ("corrected", "doubtful"))
    assert ((unsure**2 - sure**2) ** 0.5).mean() == pytest.approx(0.01, rel=0.3)


def test_overcount_takes_cells_below_the_census(built):
    np.testing.assert_allclose(built.cells("overcounted")["estimate"], 0.8 * built.cells("base")["estimate"])
