"""Small composition studies whose answers follow from algebra or a known model."""

import numpy as np
import polars as pl
import pytest
from support.builds import build_studies, on_one_stream
from support.made_up import area_lookup, codes, composition, long, mapped, relabelled, setting, summed

BASE = composition()
CENSUS = BASE["proxies"][0]["rows"]
AWKWARD = {"c0": 'O\'Brien "Q"', "c1": "Élan {{ x }} {% y %}", "c2": "'); drop table releases; --"}
STRATIFIED = composition(1, strata=2, areas=40)


def exact(betas, **settings):
    """A survey that is exactly the census's structure to the power of each area's beta."""
    census = CENSUS["count"].to_numpy().reshape(24, 3).astype(float)
    present = census ** np.resize(betas, 24)[:, None] * [1.0, 2.0, 0.5]
    truth = long(
        {"area": codes(24), "category": ["c0", "c1", "c2"]}, count=1e4 * present / present.sum(axis=1, keepdims=True)
    )
    totals = {"area_totals": summed(truth, "category"), "category_totals": summed(truth, "area")}
    return BASE | totals | {"survey": truth.with_columns(pl.col("count") / 50), "truth": truth} | settings


def wide(**settings):
    """21 categories, in a survey that is exactly the census's structure to the power 0.7."""
    axes = {"area": codes(70), "category": [f"c{k:02d}" for k in range(21)]}
    census = np.random.default_rng(0).integers(200, 2000, (70, 21))
    truth = long(axes, count=10 * census**0.7)
    inputs = {"proxies": [long(axes, count=census)], "survey": truth.with_columns(pl.col("count") / 50), "truth": truth}
    return (
        BASE | inputs | {"area_totals": summed(truth, "category"), "category_totals": summed(truth, "area")} | settings
    )


def second_proxy(noise):
    return {
        "name": "schools",
        "rows": CENSUS.with_columns(pl.col("count").pow(noise).round() + pl.int_range(72) % 7 * 40),
    }


def without(study, **where):
    return study | {"survey": study["survey"].remove(**where)}


def outlier(variance):
    """Area 001 answers at random, and its variances may say so."""
    survey = setting(exact([0.7])["survey"], {"count": 400.0}, area="001", category="c2")
    share = pl.col("count") / pl.col("count").sum().over("area")
    survey = survey.with_columns(variance=share * (1 - share) / pl.when(area="001").then(variance).otherwise(1e6))
    return exact([0.7], survey=survey, methods=["gspree", "gspree_glsm"])


def emptied(study, **where):
    truth = setting(study["truth"], {"count": 0}, **where)
    survey = setting(study["survey"], {"count": 0, "weighted": 0.0}, **where)
    return study | {
        "truth": truth,
        "survey": survey,
        "area_totals": summed(truth, "category"),
        "category_totals": summed(truth, "area"),
    }


STUDIES = {
    "base": BASE,
    "exact": exact([0.7]),
    "two_betas": exact([0.5, 1.2], areas=area_lookup(24, zone=2), fit_by="zone", methods=["gspree"]),
    "spree_by_zone": without(BASE, area="001")
    | {"areas": area_lookup(24, zone=24).with_columns(zone=pl.col("area") == "001"), "fit_by": "zone"}
    | {"publish": "spree", "methods": ["spree"]},
    "one_area_sampled": BASE | {"survey": BASE["survey"].filter(area="001")},
    "one_category_sampled": BASE | {"survey": BASE["survey"].filter(category="c0")},
    "doubled": BASE | {"proxies": [CENSUS.with_columns(pl.col("count") * 2)]},
    "one_doubled": BASE
    | {"proxies": [CENSUS.with_columns(pl.col("count") * pl.when(area="005").then(2).otherwise(1))]},
    "deserted": emptied(BASE, area="002") | {"survey": BASE["survey"]},
    "useless_proxy": exact([0.7], proxies=[*BASE["proxies"], second_proxy(0.3)], methods=["gspree_combined"]),
    "opposed_proxy": exact(
        [0.7],
        proxies=[
            {"name": "census", "rows": CENSUS.with_columns(count=(1e7 / pl.col("count")).round())},
            BASE["proxies"][0] | {"name": "true"},
            second_proxy(1.0),
        ],
        methods=["gspree_combined"],
    ),
    "doubted_outlier": outlier(1.0),
    "halved": BASE | {"design_effect": 2},
    "by_category": BASE | {"design_effect": {"c0": 2, "c1": 2, "c2": 2}},
    "reweighted": BASE
    | {"survey": setting(BASE["survey"], {"weighted": 1e5}, area="001", category="c0"), "category_totals": None},
    "records": BASE
    | {
        "survey": {
            "records": True,
            "rows": BASE["survey"].select(pl.col("area", "category").repeat_by("count").explode()),
        }
    },
    "shuffled": mapped(BASE, lambda frame: frame.sample(fraction=1, shuffle=True, seed=1)),
    "awkward": relabelled(BASE, "category", AWKWARD),
    "two_categories": composition(2, categories=2),
    "wide": wide(),
    "wide_named": wide(methods=["mspree"]),
    "unsampled_area": without(composition(3, areas=60, spread=0.3, replicates=400), area="001"),
    "unsampled_category": without(BASE, category="c2"),
    "unsampled_total": without(BASE, category="c2") | {"category_totals": None, "publish": "gspree"},
    "empty_area": emptied(BASE, area="002"),
    "census_zero": BASE | {"proxies": [setting(CENSUS, {"count": 0}, area="001", category="c2")], "survey": None},
    "new_town": BASE | {"proxies": [setting(CENSUS, {"count": 0}, area="001")], "survey": None},
    "structural": emptied(BASE, area="003", category="c1") | {"structural_zeros": [{"area": "003", "category": "c1"}]},
    "few_areas": composition(4, areas=5),
    "extra_areas": BASE | {"proxies": [pl.concat([CENSUS, CENSUS.head(3).with_columns(area=pl.lit("999"))])]},
    "near_totals": BASE | {"category_totals": BASE["category_totals"].with_columns(pl.col("count") * 1.01)},
    "no_survey": BASE | {"survey": None},
    "given_variances": BASE | {"survey": None, "bootstrap": {"variances": {"c0": 0.02, "c1": 0.02, "c2": 0.02}}},
    "proxy_variances": BASE
    | {
        "survey": None,
        "proxies": [*BASE["proxies"], {"name": "later", "rows": BASE["truth"]}],
        "bootstrap": {"variances_from": "later"},
    },
    "paper": composition(5, areas=60, replicates=None, methods=["direct", "gspree"], bootstrap={"population": "fixed"}),
    "paper_poisson": STRATIFIED | {"bootstrap": {"population": "fixed", "sampling": "poisson"}, "replicates": 50},
    "stratified": STRATIFIED
    | {"areas": area_lookup(40, zone=4), "roll_up": ["zone", "all"], "replicates": 200, "period": 2030},
    "narrow": STRATIFIED | {"confidence": 0.5, "replicates": 200},
    **{
        f"publish_{method}": STRATIFIED
        | {
            "publish": method,
            "methods": [method],
            "proxies": [*STRATIFIED["proxies"], {"name": "flat", "rows": summed(STRATIFIED["truth"], "stratum")}],
        }
        for method in ("census", "direct", "spree", "gspree_pooled", "gspree_combined", "gspree_glsm", "mspree")
    },
}

WITHOUT_INTERVALS = ("no_survey", "census_zero", "new_town")

REFUSED = {
    "no_file": (BASE | {"survey": {"file": "gone.csv"}}, ["missing_file", "survey", "gone.csv"]),
    "no_table": (BASE | {"survey": "a_model"}, ["missing_table", "a_model"]),
    "no_column": (
        BASE | {"area_totals": BASE["area_totals"].rename({"count": "counts"})},
        ["missing_column", "area_totals", 'Did you mean "counts"'],
    ),
    "negative": (
        BASE | {"survey": setting(BASE["survey"], {"count": -2}, area="002", category="c0")},
        ["negative_count", "survey", "line 5", "-2"],
    ),
    "two_rows": (
        BASE | {"area_totals": pl.concat(BASE["area_totals"].with_columns(year=year) for year in (2019, 2021))},
        ["duplicate_cell", 'area "001"', '"year" (2019, 2021)', "sum_over: [year]"],
    ),
    "misspelt": (
        BASE | {"survey": relabelled(BASE["survey"], "category", {"c1": "see one"})},
        ["label_mismatch", "survey", '"c1"', '"see one"'],
    ),
    "lacking": (
        BASE | {"proxies": [{"name": "old", "rows": CENSUS.remove(area="007")}]},
        ["missing_area", "proxies[old]", '"007"'],
    ),
    "far_totals": (
        BASE | {"category_totals": BASE["category_totals"].with_columns(pl.col("count") * 2)},
        ["totals_disagree", str(BASE["truth"]["count"].sum())],
    ),
    "no_room": (BASE | {"survey": None, "structural_zeros": [{"category": "c2"}]}, ["impossible_margins", '"c2"']),
    "no_cells": (BASE | {"survey": None, "structural_zeros": [{"area": "004"}]}, ["impossible_margins", '"004"']),
    "seen_zero": (
        BASE | {"structural_zeros": [{"area": "001", "category": "c0"}]},
        ["count_in_structural_zero", '"001"'],
    ),
    "unknown_zero": (BASE | {"structural_zeros": [{"area": "1"}]}, ["unmatched_label", "quotes"]),
    "no_beta": (
        BASE | {"survey": BASE["survey"].filter(area="001"), "methods": ["spree", "gspree"]},
        ["thin_survey", "identify beta", "hierarchical"],
    ),
    "wanted_mspree": (composition(4, areas=5, publish="mspree"), ["method_not_possible", "at least 9"]),
    "wanted_mixed": (
        without(BASE, category="c2") | {"publish": "mixed_gspree"},
        ["method_not_possible", '"c2" was never sampled'],
    ),
    "flat_totals": (
        STRATIFIED | {"area_totals": summed(STRATIFIED["area_totals"], "stratum")},
        ["missing_column", "area_totals", "stratum"],
    ),
    "no_group": (BASE | {"areas": area_lookup(23, zone=2), "fit_by": "zone"}, ["missing_group", "zone", '"024"']),
    "typo": (BASE | {"replicate": 5}, ["unknown_setting", 'Did you mean "replicates"']),
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return build_studies(
        tmp_path_factory.mktemp("composition"),
        on_one_stream(STUDIES) | {name: study for name, (study, _) in REFUSED.items()},
    )


@pytest.mark.parametrize("study", REFUSED)
def test_bad_input_gets_one_message_that_names_the_fault(built, study):
    message = built.refusal(study)
    assert [part for part in REFUSED[study][1] if part not in message] == [], message
    assert built.done.returncode == 1


@pytest.mark.parametrize("study", [name for name in STUDIES if name not in WITHOUT_INTERVALS])
def test_every_cell_lies_in_an_interval_within_its_areas_total(built, study):
    cells = built.cells(study).with_columns(total=pl.col("estimate").sum().over("area", "stratum"))
    assert cells["estimate_rmse"].null_count() == 0
    assert cells.select(pl.col("estimate").is_between("estimate_lower", "estimate_upper").all()).item()
    assert cells.select(
        ((pl.col("estimate_lower") >= 0) & (pl.col("estimate_upper") <= pl.col("total") + 1e-6)).all()
    ).item()
    assert built.statistic(study, built.published(study), "failed_replicates") == 0


@pytest.mark.parametrize("method", ["gspree", "gspree_pooled", "gspree_glsm", "mspree", "mixed_gspree", "mixed_mspree"])
def test_a_survey_that_follows_the_model_gives_back_the_truth(built, method):
    np.testing.assert_allclose(built.cells("exact", method)["estimate"], STUDIES["exact"]["truth"]["count"], rtol=1e-6)


def test_beta_and_the_matrix_are_recovered(built):
    assert built.parameter("exact", "gspree", "beta")["value"] == pytest.approx(0.7)
    np.testing.assert_allclose(
        built.table("parameters", "exact", method="mspree")["value"], 0.7 * (np.eye(3) - 1 / 3).ravel(), atol=1e-6
    )
    assert built.table("parameters", "two_betas")["value"].to_list() == pytest.approx([0.5, 1.2])
    np.testing.assert_allclose(built.cells("two_betas")["estimate"], STUDIES["two_betas"]["truth"]["count"], rtol=1e-6)


def test_a_proxy_that_adds_nothing_gets_no_weight_and_none_is_negative(built):
    assert built.parameter("useless_proxy", "gspree_combined", "delta", "census")["value"] == pytest.approx(1, abs=1e-6)
    deltas = built.table("parameters", "opposed_proxy", parameter="delta")["value"]
    assert deltas.min() >= 0
    assert deltas.sum() == pytest.approx(1)


def test_the_glsm_discounts_an_area_by_its_variances(built):
    assert built.parameter("doubted_outlier", "gspree_glsm", "beta")["value"] == pytest.approx(0.7, abs=1e-4)
    assert abs(built.parameter("doubted_outlier", "gspree", "beta")["value"] - 0.7) > 0.02


@pytest.mark.parametrize("study", ["halved", "by_category"])
def test_a_design_effect_of_two_halves_the_information(built, study):
    plain, halved = (built.parameter(name, "gspree", "beta") for name in ("base", study))
    assert (halved["value"], halved["std_error"]) == pytest.approx((plain["value"], plain["std_error"] * 2**0.5))
    assert built.statistic(study, "gspree", "deviance") == pytest.approx(
        built.statistic("base", "gspree", "deviance") / 2
    )


def test_baselines_are_shares_times_totals_and_the_survey_can_give_category_totals(built):
    totals = np.repeat(BASE["area_totals"]["count"], 3)
    for method, counts in (("census", CENSUS["count"]), ("direct", STUDIES["reweighted"]["survey"]["weighted"])):
        table = counts.to_numpy().reshape(24, 3)
        np.testing.assert_allclose(
            built.cells("reweighted", method)["estimate"], (table / table.sum(axis=1)[:, None]).ravel() * totals
        )
    found = built.cells("reweighted", "gspree")["estimate"].to_numpy().reshape(24, 3).sum(axis=0)
    np.testing.assert_allclose(found / found.sum(), table.sum(axis=0) / table.sum(), rtol=1e-8)


@pytest.mark.parametrize("study", ["shuffled", "records", "extra_areas", "near_totals"])
def test_other_forms_of_the_same_inputs_give_the_same_figures(built, study):
    for column in ("estimate", "estimate_lower"):
        np.testing.assert_allclose(built.cells(study)[column], built.cells("base")[column], rtol=1e-9)


def test_what_was_left_out_or_scaled_is_a_warning(built):
    assert '"999"' in built.messages("extra_areas", "area_left_out")
    assert "scaled to agree" in built.messages("near_totals", "totals_scaled")


def test_labels_come_back_as_they_were_written(built):
    assert set(built.cells("awkward")["category"]) == set(AWKWARD.values())
    assert built.cells("awkward")["area"].unique().sort().to_list() == codes(24)


def test_an_area_without_a_sample_gets_a_wider_interval(built):
    widths = (
        built.cells("unsampled_area")
        .group_by("area")
        .agg((pl.col("estimate_upper") / pl.col("estimate_lower")).log().mean())
    )
    assert widths.sort("estimate_upper")["area"][-1] == "001"


def test_an_area_with_no_people_has_zeros_and_no_shares(built):
    cells = built.cells("empty_area").filter(area="002")
    assert cells["estimate"].to_list() == [0, 0, 0]
    assert cells["share"].null_count() == 3


def test_a_census_zero_counts_as_half_a_person_but_a_structural_zero_stays(built):
    cells, census = built.cells("census_zero")["estimate"], CENSUS["count"]
    assert cells[2] / cells[0] / (cells[5] / cells[3]) == pytest.approx(0.5 / census[0] / (census[5] / census[3]))
    assert built.table("candidate_estimates", "structural", area="003", category="c1")["estimate"].max() == 0
    assert built.table("estimates", "structural", area="003", category="c1")["estimate_upper"].item() == 0


def test_an_area_that_was_empty_at_the_census_takes_the_overall_shares(built):
    overall = summed(CENSUS.remove(area="001"), "area")["count"]
    np.testing.assert_allclose(built.cells("new_town", "census")["share"][:3], overall / overall.sum())
    assert '"001"' in built.messages("new_town", "empty_proxy")


def test_a_candidate_that_cannot_be_fitted_is_dropped_with_its_reason(built):
    assert "mspree, mixed_gspree, mixed_mspree are left out" in built.messages("unsampled_category", "method_dropped")
    assert "at least 9 sampled areas" in built.messages("few_areas", "method_dropped")
    assert built.published("unsampled_category") == "hierarchical"


def test_past_twenty_categories_mspree_is_fitted_only_if_it_is_named(built):
    assert "mspree, mixed_mspree are left out" in built.messages("wide", "method_dropped")
    assert "each pair of 21 categories" in built.messages("wide", "method_dropped")
    for study, method in (("wide", "mixed_gspree"), ("wide_named", "mspree")):
        np.testing.assert_allclose(built.cells(study, method)["estimate"], STUDIES[study]["truth"]["count"], rtol=1e-5)


def test_a_category_that_the_survey_missed_is_not_certain_to_be_empty(built):
    assert built.table("estimates", "unsampled_total", category="c2")["estimate_rmse"].min() > 0


def test_with_no_survey_and_no_variances_intervals_are_null_and_the_summary_says_why(built):
    assert built.cells("no_survey").select(pl.col("estimate_rmse", "share_upper", "cv", "quality").count()).row(0) == (
        0,
        0,
        0,
        0,
    )
    assert "bootstrap.variances" in built.messages("no_survey", "no_intervals")
    assert "bootstrap.variances" in built.done.stdout


def test_a_second_proxy_gives_variances_near_those_that_made_it(built):
    variances = built.table("parameters", "proxy_variances", parameter="population_variance")["value"]
    assert variances.min() > 0
    assert variances.mean() == pytest.approx(1.25 * 0.15**2, rel=0.5)


def test_the_papers_bootstrap_finds_the_binomial_error_of_the_direct_estimator(built):
    assert built.statistic("paper", "gspree", "replicates") == 5000
    cells = built.cells("paper", "gspree").filter(category="c0")
    binomial = (cells["share"] * (1 - cells["share"]) / cells["sample_size"]).sqrt().mean()
    assert built.statistic("paper", "direct", "root_fp_mse", category="c0") == pytest.approx(binomial, rel=0.03)
    assert built.statistic("paper", "direct", "fp_bias", category="c0") == pytest.approx(0, abs=0.01)
    assert built.table("diagnostics", "paper_poisson", statistic="root_fp_mse")["method"].n_unique() == 10


def test_totals_are_sums_of_cells_with_intervals_of_their_own(built):
    cells = built.cells("stratified").join(area_lookup(40, zone=4).select("area", "zone"), on="area")
    for level, key in (("area", "area"), ("zone", "zone")):
        sums = cells.group_by(key, "category").agg(pl.col("estimate", "estimate_rmse").sum()).sort(key, "category")
        totals = built.table("totals", "stratified", level=level, stratum=None).drop_nulls("category")
        np.testing.assert_allclose(totals["estimate"], sums["estimate"])
        assert (totals["estimate_rmse"] < sums["estimate_rmse"]).all()
    assert built.table("totals", "stratified", level="all", stratum=None, category=None)[
        "estimate"
    ].item() == pytest.approx(cells["estimate"].sum())
    assert set(cells["period"]) == {2030}


def test_confidence_sets_the_width_and_the_cv_sets_the_grade(built):
    wide, narrow = (built.cells(study) for study in ("stratified", "narrow"))
    ratio = (narrow["estimate_upper"] - narrow["estimate_lower"]) / (wide["estimate_upper"] - wide["estimate_lower"])
    assert ratio.median() == pytest.approx(0.6745 / 1.96, rel=0.03)
    cells = built.cells("unsampled_area")
    np.testing.assert_allclose(cells["cv"], cells["estimate_rmse"] / cells["estimate"])
    assert cells["quality"].to_list() == [
        "good" if cv <= 0.165 else "caution" if cv <= 0.333 else "unreliable" for cv in cells["cv"]
    ]


def test_spree_keeps_the_proxys_structure_whatever_the_groups(built):
    np.testing.assert_allclose(built.cells("spree_by_zone")["estimate"], built.cells("no_survey", "spree")["estimate"])


def test_a_category_that_the_survey_sets_to_zero_is_named_and_may_hold_three_respondents_worth(built):
    assert '"c2"' in built.messages("unsampled_total", "category_zero")
    assert built.cells("unsampled_total").filter(category="c2")["estimate_upper"].sum() > 3 / 0.02
    assert built.messages("unsampled_category", "category_zero") == ""


def test_a_census_far_from_the_present_totals_is_questioned(built):
    assert f"has {2 * CENSUS['count'].sum():,} people" in built.messages("doubled", "totals_far_apart")
    assert 'in the area "005"' in built.messages("one_doubled", "totals_far_apart")
    assert built.messages("base", "totals_far_apart") == ""
    assert f"read proxies[census]: 24 areas, 3 categories, total {CENSUS['count'].sum():,}" in built.done.stdout


def test_a_survey_that_contradicts_the_population_is_questioned(built):
    assert '"002"' in built.messages("deserted", "empty_area")
    assert built.table("input_problems", "base").filter(pl.col("code").is_in(["large_sample", "empty_area"])).is_empty()
