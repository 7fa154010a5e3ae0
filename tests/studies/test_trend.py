import numpy as np
import polars as pl
import pytest
from intercensal.kernels.trend import local_trends
from scipy.special import logit
from support.builds import build, build_studies, on_one_stream, reference, shared
from support.made_up import area_lookup, codes, long, setting, trend

BASE = trend()
SURVEY, TRUTH = BASE["survey"], BASE["truth"]
LONG = trend(1, areas=400, periods=7, sampled=400, area_totals=None)
GAPPED = LONG["survey"].filter(pl.col("period").is_in([2001, 2002, 2003, 2007]))
PREDICTOR = TRUTH.select("area", "period", signal=(pl.col("count") / (pl.col("total") - pl.col("count"))).log())
PEOPLE = (
    SURVEY.with_columns(person=pl.int_ranges("total"))
    .explode("person")
    .select("area", "period", count=pl.col("person") < pl.col("count"))
)
CENSUS_LOGITS = logit((BASE["census"]["count"] / BASE["census"]["total"]).to_numpy())
ON_A_LINE = long(
    {"area": codes(30), "period": list(range(2001, 2007))},
    count=200 / (1 + np.exp(-CENSUS_LOGITS[:, None] - 0.1 * np.arange(6))),
    total=np.full(180, 200),
)

WEIGHTS = np.random.default_rng(0).choice([1.0, 9.0], PEOPLE.height)


def sparse():
    """A share of 1% that never moves, seen through five respondents in each area and period."""
    rng = np.random.default_rng(1)
    axes, sizes = {"area": codes(900), "period": [2001, 2002, 2003]}, rng.poisson(5, (900, 3))
    truth = long(axes, count=np.repeat(rng.integers(70, 140, 900), 3), total=np.full(sizes.shape, 10_000))
    survey = long(axes, count=rng.binomial(sizes.ravel(), truth["count"] / 10_000), total=sizes)
    return {"kind": "trend", "census": truth.filter(period=2001), "survey": survey, "replicates": 20}


STUDIES = {
    "early": BASE | {"census": TRUTH.filter(period=2002), "methods": ["random_walk"]},
    "base": BASE | {"areas": area_lookup(30, zone=3), "roll_up": ["zone"]},
    "gapped": LONG | {"survey": GAPPED, "periods": [2009], "replicates": 200},
    "late_survey": BASE | {"survey": SURVEY.filter(pl.col("period") > 2002)},
    "never_sampled": BASE | {"survey": SURVEY.remove(area="001"), "replicates": 200},
    "extreme_census": BASE
    | {"census": setting(setting(BASE["census"], {"count": 0}, area="001"), {"count": 50, "total": 50}, area="002")},
    "none_of_twelve": BASE | {"survey": setting(SURVEY, {"count": 0, "total": 12}, area="001")},
    "barren_period": BASE | {"survey": setting(SURVEY, {"count": 0}, period=2003)},
    "one_period": BASE | {"survey": SURVEY.filter(period=2004), "area_totals": None},
    "gap_in_totals": BASE | {"area_totals": BASE["area_totals"].remove(area="010", period=2003)},
    "sparse": sparse(),
    "unequal_weights": BASE
    | {"survey": {"records": True, "rows": PEOPLE.with_columns(weighted=pl.Series(WEIGHTS))}, "methods": ["yearly"]},
    "no_census": BASE | {"census": None},
    "on_a_line": BASE | {"survey": ON_A_LINE, "publish": "linear"},
    "covariate": BASE
    | {
        "covariates": {
            "use": ["signal"],
            "rows": setting(PREDICTOR.remove(area="030"), {"signal": None}, area="001", period=2003),
        }
    },
    "twin_covariates": BASE
    | {"covariates": {"use": ["signal", "twin"], "rows": PREDICTOR.with_columns(twin=1 - 2 * pl.col("signal"))}},
    "one_covariate": BASE | {"covariates": {"use": ["signal"], "rows": PREDICTOR}},
    "fixed_covariate": BASE | {"covariates": {"use": ["signal"], "rows": PREDICTOR.filter(period=2006).drop("period")}},
    "records": BASE | {"survey": {"records": True, "rows": PEOPLE}},
    "weighted_records": BASE | {"survey": {"records": True, "rows": PEOPLE.with_columns(weighted=12.5)}},
    "weighted": BASE
    | {"survey": SURVEY.with_columns(weighted=7 * pl.col("count"), weighted_total=7 * pl.col("total"), count=0)},
    "doubled": BASE | {"survey": SURVEY.with_columns(pl.col("count", "total") * 2), "design_effect": 2},
    "benchmarked": BASE | {"benchmarks": {"rows": TRUTH, "sum_over": ["area"]}},
    "gammas": BASE | {"gamma_by_period": True, "publish": "yearly"},
    **{
        f"publish_{method}": BASE | {"publish": method, "methods": [method]}
        for method in ("saep", "ar1", "uprated", "local", "composite")
    },
}

REFUSED = {
    "above_total": (
        BASE | {"survey": setting(SURVEY, {"count": 999}, area="002", period=2003)},
        ["count_above_total", "line 10", 'area "002", period "2003"'],
    ),
    "grossed_up": (
        BASE | {"survey": TRUTH.with_columns(moe=100)},
        ["large_sample", "weighted_total: ..., margin_of_error"],
    ),
    "early_period": (BASE | {"periods": [1990]}, ["period_before_census", "1990"]),
    "two_censuses": (BASE | {"census": TRUTH}, ["several_periods", "filter"]),
    "odd_period": (
        BASE | {"survey": SURVEY.with_columns(pl.format("{}/22", "period"))},
        ["invalid_period", '"2001/22"'],
    ),
    "all_failures": (BASE | {"survey": SURVEY.with_columns(count=0)}, ["thin_survey"]),
    "no_line": (
        BASE | {"survey": SURVEY.filter(period=2004), "publish": "linear"},
        ["method_not_possible", "2 periods"],
    ),
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return build_studies(
        tmp_path_factory.mktemp("trend"), on_one_stream(STUDIES) | {name: study for name, (study, _) in REFUSED.items()}
    )


def widths(built, study, key):
    return dict(
        built.cells(study).group_by(key).agg((pl.col("share_upper") - pl.col("share_lower")).mean()).iter_rows()
    )


@pytest.mark.parametrize("study", REFUSED)
def test_bad_input_is_refused_by_row(built, study):
    message = built.refusal(study)
    assert [part for part in REFUSED[study][1] if part not in message] == [], message


@pytest.mark.parametrize("study", [name for name in STUDIES if name != "gap_in_totals"])
def test_every_share_has_an_interval_with_width(built, study):
    cells = built.cells(study)
    assert cells.select(
        ((pl.col("share_lower") >= 0) & (pl.col("share_lower") < pl.col("share_upper")) & (pl.col("share_upper") <= 1))
        .fill_null(False)
        .all()
    ).item()
    assert (
        built.table("parameters", study, parameter="intercept")["value"].abs().fill_null(0).to_numpy().max(initial=0)
        < 15
    )


def test_headys_weights_follow_from_his_printed_variances():
    between, sampling = 0.000055, 0.000337
    assert local_trends.national_weight(between, sampling, 0.0000026) == pytest.approx(0.85, abs=0.005)
    assert local_trends.sample_size_factor(between, sampling) == pytest.approx(8.13, abs=0.005)
    assert local_trends.weight_after_enlarging(between, sampling) == pytest.approx(0.43, abs=0.005)


@pytest.mark.parametrize("method", ["saep", "yearly", "linear", "ar1", "random_walk", "uprated", "local", "composite"])
def test_a_survey_on_one_straight_line_is_followed_exactly(built, method):
    np.testing.assert_allclose(built.cells("on_a_line", method)["share"], ON_A_LINE["count"] / 200, rtol=1e-6)


def test_a_variance_at_zero_is_explained(built):
    assert "slope at zero" in built.messages("on_a_line", "zero_variance")
    assert "cannot be told from the national" in built.messages("on_a_line", "zero_variance")


def test_lags_are_true_lags_and_periods_without_a_survey_are_less_certain(built):
    assert built.parameter("gapped", "random_walk", "variance", "step")["value"] == pytest.approx(0.12**2, rel=0.15)
    width = widths(built, "gapped", "period")
    assert sorted(width) == list(range(2001, 2010))
    assert width[2005] > max(width[2003], width[2007])
    assert width[2009] > width[2008] > width[2007]
    assert built.cells("gapped")["estimate"].count() == 0


def test_intervals_hold_under_a_known_model(built):
    assert 0.92 <= built.statistic("gapped", built.published("gapped"), "interval_coverage", period=2007) <= 0.98


def test_before_the_first_survey_the_path_starts_at_the_census(built):
    np.testing.assert_allclose(
        logit(built.cells("late_survey", "random_walk").filter(period=2001)["share"].to_numpy()), CENSUS_LOGITS
    )


def test_an_area_never_sampled_is_the_least_certain(built):
    cells = built.cells("never_sampled").filter(period=2006)
    assert (
        cells["area"][int(np.argmax(logit(cells["share_upper"].to_numpy()) - logit(cells["share_lower"].to_numpy())))]
        == "001"
    )


def test_oddities_are_named(built):
    assert '"2003"' in built.messages("barren_period", "extreme_period")
    assert "7 of 180" in built.messages("covariate", "covariate_filled")
    assert set(built.table("candidate_estimates", "one_period")["method"]) == {
        "saep",
        "yearly",
        "random_walk",
        "hierarchical",
    }


def test_a_covariate_that_is_the_truth_gets_a_coefficient_near_one(built):
    assert built.parameter("covariate", "linear", "coefficient", "signal")["value"] == pytest.approx(1, abs=0.15)
    assert built.table("parameters", "gammas", method="yearly", parameter="gamma")["term"].to_list() == [
        str(year) for year in range(2001, 2007)
    ]


@pytest.mark.parametrize("study", ["records", "weighted_records", "weighted", "doubled"])
def test_records_weights_and_design_effects_reduce_to_the_same_counts(built, study):
    # A design effect that is given leaves the hierarchical model no dispersion to learn.
    for method in ["random_walk"] if study == "doubled" else ["random_walk", "hierarchical"]:
        np.testing.assert_allclose(built.cells(study, method)["share"], built.cells("base", method)["share"], rtol=1e-6)


def test_a_covariate_that_follows_from_another_is_dropped_by_name(built):
    assert '"twin", which follows from "signal"' in built.messages("twin_covariates", "covariate_unused")
    assert (
        built.table("candidate_estimates", "twin_covariates")
        .drop("study")
        .equals(built.table("candidate_estimates", "one_covariate").drop("study"))
    )


def test_benchmarked_counts_add_to_the_national_ones(built):
    sums = built.cells("benchmarked").group_by("period").agg(pl.col("estimate").sum()).sort("period")
    np.testing.assert_allclose(
        sums["estimate"], TRUTH.group_by("period").agg(pl.col("count").sum()).sort("period")["count"], rtol=1e-9
    )


def test_change_since_the_census_and_the_survey_diagnostics_follow_from_the_cells(built):
    method, cells = built.published("base"), built.cells("base").filter(period=2006)
    census = BASE["census"]["count"] / BASE["census"]["total"]
    for name, column in (("change", "share"), ("change_lower", "share_lower")):
        np.testing.assert_allclose(
            built.table("diagnostics", "base", statistic=name, period=2006)["value"], cells[column] - census
        )
    direct = (SURVEY["count"] / SURVEY["total"]).to_numpy().reshape(30, 6)
    assert built.statistic("base", None, "correlation", period=2002, term="2006") == pytest.approx(
        np.corrcoef(direct.T)[1, 5]
    )
    assert built.statistic("base", method, "bias_slope", period=2006) == pytest.approx(
        np.polyfit(cells["share"], direct[:, 5], 1)[0]
    )
    assert built.statistic("base", method, "extra_binomial_variance") == pytest.approx(1, abs=0.25)
    assert built.table("totals", "base", period=2006)["estimate"].sum() == pytest.approx(cells["estimate"].sum())


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    return build(tmp_path_factory.mktemp("finland"), shared("studies", "finland.yml"))


@pytest.mark.parametrize("method", ["yearly", "linear", "ar1", "random_walk"])
def test_the_multilevel_models_agree_with_glmmtmb(real, method):
    expected = reference("employment_1996")
    assert real.statistic("employment_1996", method, "log_likelihood") == pytest.approx(
        expected[method, None, "log_likelihood", None], abs=0.05
    )
    assert real.parameter("employment_1996", method, "gamma")["value"] == pytest.approx(
        expected[method, None, "gamma", None], abs=0.005
    )
    assert real.statistic("employment_1996", method, "share_rmse", period=1996) == pytest.approx(
        expected[method, None, "share_rmse", "1996"], abs=1e-4
    )
    shares = pl.read_csv(shared("reference", "employment_1996.csv.gz"), schema_overrides={"area": pl.String}).filter(
        method=method
    )
    np.testing.assert_allclose(
        real.cells("employment_1996", method)["share"], shares.sort("area", "period")["share"], atol=0.003
    )


@pytest.mark.parametrize(("study", "year"), [("employment_1996", 1996), ("employment_2015", 2015)])
def test_auto_beats_yearly_and_its_intervals_hold(real, study, year):
    errors = [real.statistic(study, method, "share_rmse", period=year) for method in (real.published(study), "yearly")]
    assert errors[0] <= min(errors[1], 0.031)
    assert real.statistic(study, real.published(study), "interval_coverage", period=year) >= 0.90


TOO_WIDE = pytest.mark.xfail(strict=True, reason="A missed target: intervals allow for a bias that this survey lacks")


@pytest.mark.parametrize(
    ("study", "year"), [("employment_1996", 1996), pytest.param("employment_2015", 2015, marks=TOO_WIDE)]
)
def test_intervals_are_no_wider_than_they_need_be(real, study, year):
    assert real.statistic(study, real.published(study), "interval_coverage", period=year) <= 0.98


def test_a_survey_that_contradicts_the_population_is_questioned(built):
    assert "010 in 2003" in built.messages("gap_in_totals", "empty_area")


@pytest.mark.parametrize("method", ["yearly", "ar1", "random_walk", "linear"])
def test_sparse_counts_do_not_pass_for_large_differences(built, method):
    shares = built.cells("sparse", method)["share"]
    assert shares.max() < 0.1
    assert shares.mean() == pytest.approx(0.0105, rel=0.35)


def test_unequal_weights_count_by_kishs_factor(built):
    factor = built.statistic("unequal_weights", None, "design_effect")
    assert factor == pytest.approx(np.mean(WEIGHTS**2) / np.mean(WEIGHTS) ** 2, rel=0.01)
    assert built.statistic("weighted_records", None, "design_effect") == pytest.approx(1)


def test_a_wave_before_the_census_is_left_out_and_named(built):
    assert "area 001 in 2001" in built.messages("early", "period_before_census")
    assert built.cells("early")["period"].min() == 2002
