"""The composition studies on real censuses, against R's results and the later census."""

import numpy as np
import polars as pl
import pytest
from support.builds import build, on_one_stream, query, real_study, reference, shared, write_studies

# The GSPREE paper's Table 8, row "Mean".
TABLE_8 = {"White": 1674, "Mixed": -1329, "Asian": -891, "Chinese": -344, "Black": -254, "Other": 1143}
SWAPPED = "E09000006"


def in_threes(truth):
    """The same 0.4% of people, sampled as households of three alike."""
    counts = 3 * np.random.default_rng(3).binomial((truth["count"] / 3).round().cast(int), 0.004)
    return truth.with_columns(count=pl.Series(counts), weighted=pl.Series(250.0 * counts))


def swapped(survey):
    group = pl.col("ethnic_group")
    other = group.replace({"White": "Black", "Black": "White"})
    return survey.with_columns(pl.when(area_code=SWAPPED).then(other).otherwise(group))


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("england")
    study, msoa = (
        real_study("england_2011.yml", "ethnicity_2011"),
        real_study("england_msoa.yml", "ethnicity_2021_msoa"),
    )
    variants = {
        **on_one_stream({"blind": study | {"truth": None}}, like="ethnicity_2011"),
        "threes": study | {"survey": in_threes(pl.read_csv(study["truth"]["file"]))},
        "threes_msoa": msoa | {"survey": in_threes(pl.read_csv(msoa["truth"]["file"]))},
        "swapped": study | {"survey": swapped(pl.read_csv(study["survey"]["file"])), "methods": ["hierarchical"]},
        "mixed": study | {"publish": "mixed_mspree"},
        "by_london": study | {"fit_by": "london", "methods": ["gspree"]},
    }
    files = [shared("studies", f"england_{name}.yml") for name in ("2011", "2021", "msoa")]
    result = build(folder, *files, write_studies(folder, variants))
    assert result.done.returncode == 0, result.done.stdout
    return result


@pytest.mark.parametrize("study", ["ethnicity_2011", "ethnicity_2021"])
def test_fixed_effects_parameters_deviances_and_scores_agree_with_r(built, study):
    for (method, stratum, name, term), expected in reference(study).items():
        if method == "mixed_gspree":
            continue
        if name in ("deviance", "misallocated"):
            found = built.statistic(study, method, name, stratum=stratum)
        else:
            found = built.parameter(study, method, name.removesuffix("_std_error"), term, stratum)[
                "std_error" if "error" in name else "value"
            ]
        assert found == pytest.approx(expected, rel=1e-6), (method, stratum, name)


@pytest.mark.parametrize("study", ["ethnicity_2011", "ethnicity_2021"])
def test_estimates_agree_with_r(built, study):
    expected = pl.read_csv(shared("reference", f"{study}.csv.gz"))
    for (method,), rows in expected.partition_by("method", as_dict=True).items():
        np.testing.assert_allclose(
            built.cells(study, method)["estimate"], rows.sort("area", "stratum", "category")["estimate"], rtol=1e-6
        )


def test_the_mixed_model_agrees_with_glmmtmb(built):
    for (method, _, name, term), expected in reference("ethnicity_2011").items():
        if method == "mixed_gspree" and name != "misallocated":
            found = built.parameter("ethnicity_2011", method, name, term)["value"]
            assert found == pytest.approx(expected, abs=0.005, rel=0.05 if name == "variance" else 0)


def test_every_raked_method_meets_both_margins(built):
    truth = pl.read_csv(shared("data", "england_2011", "census_2011.csv")).rename(
        {"area_code": "area", "ethnic_group": "category"}
    )
    cells = built.table("candidate_estimates", "ethnicity_2011").filter(~pl.col("method").is_in(["census", "direct"]))
    for margin in ("area", "category"):
        sums = (
            cells.join(truth, on=["area", "category"]).group_by("method", margin).agg(pl.col("estimate", "count").sum())
        )
        np.testing.assert_allclose(sums["estimate"], sums["count"], rtol=1e-8)


def test_the_surveys_totals_give_the_mean_differences_of_table_8(built):
    for category, printed in TABLE_8.items():
        assert built.statistic(
            "ethnicity_2011_survey_totals", "gspree", "mean_difference", category=category
        ) == pytest.approx(printed, abs=20)


def test_likelihood_ratio_tests_have_the_papers_degrees_of_freedom(built):
    deviances = {key: value for key, value in reference("ethnicity_2021").items() if key[2] == "deviance"}
    for larger, smaller, freedom, critical in (
        ("gspree", "gspree_pooled", 2, 5.991),
        ("gspree_combined", "gspree", 3, 7.815),
    ):
        found = {
            name: built.statistic("ethnicity_2021", larger, name, term=smaller)
            for name in ("likelihood_ratio", "degrees_of_freedom", "critical_value")
        }
        gain = sum(value * ((key[0] == smaller) - (key[0] == larger)) for key, value in deviances.items())
        assert found == pytest.approx(
            {"likelihood_ratio": gain, "degrees_of_freedom": freedom, "critical_value": critical}, abs=1e-3
        )


@pytest.mark.parametrize(
    ("study", "most"), [("ethnicity_2011", 0.0093), ("ethnicity_2021", 0.0105), ("ethnicity_2021_msoa", 0.024)]
)
def test_auto_misallocates_no_more_than_the_target(built, study, most):
    assert built.statistic(study, built.published(study), "misallocated") <= most


@pytest.mark.parametrize("study", ["ethnicity_2011", "ethnicity_2021_msoa", "threes_msoa", "mixed"])
def test_intervals_hold_the_true_cells(built, study):
    held = built.table("diagnostics", study, statistic="interval_coverage")
    assert 0.90 <= held.filter(pl.col("category").is_null())["value"].item() <= 0.98
    assert held["value"].min() >= 0.85


@pytest.mark.parametrize(("study", "most"), [("threes", 0.013), ("threes_msoa", 0.025)])
def test_households_that_answer_alike_are_found_out_untold(built, study, most):
    assert built.parameter(study, "hierarchical", "dispersion")["value"] == pytest.approx(3, rel=0.2)
    assert built.statistic(study, "hierarchical", "misallocated") <= most
    assert built.table("diagnostics", study, statistic="interval_coverage")["value"].min() >= 0.9


@pytest.mark.xfail(strict=True, reason="A missed target: intervals allow for faults that this survey lacks")
def test_intervals_of_a_survey_in_threes_are_no_wider_than_they_need_be(built):
    held = built.table("diagnostics", "threes", statistic="interval_coverage")
    assert held.filter(pl.col("category").is_null())["value"].item() <= 0.98


def test_intervals_of_sums_over_age_hold_the_true_ones(built):
    truth = pl.read_csv(shared("data", "england_2021", "census_2021.csv"))
    sums = built.table("totals", "ethnicity_2021").join(
        truth, left_on=["area", "category"], right_on=["area_code", "ethnic_group"]
    )
    held = sums.select("category", held=pl.col("count").is_between("estimate_lower", "estimate_upper"))
    assert held.height == 309 * 6
    assert held["held"].mean() >= 0.88
    assert held.group_by("category").mean()["held"].min() >= 0.80
    assert built.statistic("ethnicity_2021", built.published("ethnicity_2021"), "interval_coverage") == pytest.approx(
        held["held"].mean()
    )


def test_no_study_raises_a_false_alarm(built):
    found = query(built.warehouse, "select study, code from input_problems")
    # Its totals are far from the truth, and the others' surveys are clustered without saying so.
    faulty = pl.col("study").is_in(["ethnicity_2011_survey_totals", "threes", "threes_msoa"])
    found = found.remove(faulty, code="failed_check")
    assert set(found["code"]) <= {"not_sampled", "totals_scaled", "zero_variance", "level_from_survey", "outlying_area"}
    assert found.filter(code="level_from_survey")["study"].to_list() == ["ethnicity_2021"]
    assert found.filter(code="outlying_area")["study"].to_list() == ["swapped"]
    # Only these are clustered without saying so.
    assumed = query(built.warehouse, "select study from diagnostics where statistic = 'assumed_variance'")
    assert set(assumed["study"]) == {"threes", "threes_msoa"}


def test_two_rows_swapped_in_one_district_are_named_and_not_followed(built):
    assert f'"{SWAPPED}"' in built.messages("swapped", "outlying_area")
    assert "good" not in built.table("estimates", "swapped", area=SWAPPED)["quality"]
    assert built.statistic("swapped", "hierarchical", "misallocated") <= 0.0093


def test_removing_truth_changes_no_estimate(built):
    assert (
        built.table("candidate_estimates", "blind")
        .drop("study")
        .equals(built.table("candidate_estimates", "ethnicity_2011").drop("study"))
    )


def test_a_variance_of_zero_is_reported(built):
    assert '"Mixed"' in built.messages("mixed", "zero_variance")


def test_london_and_the_rest_get_their_own_beta(built):
    assert built.table("parameters", "by_london")["term"].to_list() == ["London", "Rest of England"]
    assert built.table("diagnostics", "by_london", statistic="deviance")["value"].sum() < built.statistic(
        "ethnicity_2011", "gspree", "deviance"
    )
