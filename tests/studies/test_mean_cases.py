"""The cases in ../shared in which 1.2.0 misread a survey of means. The figures are those of their expected.txt."""

import re
import shutil

import numpy as np
import polars as pl
import pytest
import yaml
from support import made_up
from support.builds import build_studies, on_one_stream, run, shared, succeed

CASES = """
    mean_code_near_range mean_negative_code mean_labelled_code mean_zero_for_missing mean_codes_one_by_one mean_top_code
    mean_error_near_zero mean_errors_wrong_scale benchmark_other_unit mean_weights_unnamed negative_weights
    factor_covariate covariate_clipped mean_log_zero_area mean_merged_areas mean_round_fraction fixed_width_records
"""
# What each refusal advises for the survey, and the study whose figures that must give.
ADVISED = {
    "mean_code_near_range": 'marks: {"99999": null}',
    "mean_negative_code": 'marks: {"-10001": null}',
    "mean_labelled_code": 'marks: {"99": null}',
    "mean_zero_for_missing": 'marks: {"0": null}',
    "mean_codes_one_by_one": 'marks: {"9996": null, "9998": null, "9999": null}',
    "mean_weights_unnamed": 'columns: {weighted: "weight"}',
}


def with_survey(study, **spec):
    columns = study["survey"].get("columns", {}) | spec.pop("columns", {})
    return study | {"survey": study["survey"] | spec | {"columns": columns}}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    studies = {}
    for case in CASES.split():
        text = shared("cases", case, "studies.yml").read_text()
        studies |= yaml.safe_load(re.sub("file: ", f"file: {shared('cases', case)}/", text))
    studies |= {
        f"{name}_followed": with_survey(studies[name], **yaml.safe_load(advice)) for name, advice in ADVISED.items()
    }
    top, scale, benchmarked = (
        studies[name] for name in ("mean_top_code", "mean_errors_wrong_scale", "benchmark_other_unit")
    )
    merged = pl.read_csv(shared("cases", "mean_merged_areas", "survey.csv"))
    halves = merged.with_columns(half="area", area=pl.col("area").str.replace("Old .*", "Jessop"))
    studies |= {
        "top_excluded": with_survey(top, exclude={"area": "Elmstow"}),
        "top_valued": with_survey(top, marks={"250001": 300_000, "-333333333": None}),
        "unweighted": with_survey(studies["mean_weights_unnamed"], columns={"weighted": None}),
        "errors_named": with_survey(scale, columns={"standard_error": "variance"}),
        "variances_named": with_survey(
            studies["mean_errors_wrong_scale_squared"], columns={"variance": "standard_error"}
        ),
        "errors_allowed": with_survey(scale, allow="errors"),
        "yearly": benchmarked | {"benchmarks": pl.DataFrame({"mean": [590 * 52]})},
        "summed": studies["mean_merged_areas_right"] | {"survey": {"rows": halves, "sum_over": ["half"]}},
        "uncounted": studies["mean_merged_areas_right"]
        | {"survey": {"rows": halves.drop("count"), "sum_over": ["half"]}},
        "whole_people": made_up.composition(disclosure={"round_to": 0.1}),
    }
    return build_studies(tmp_path_factory.mktemp("mean_cases"), on_one_stream(studies))


def assert_alike(built, study, like, columns=("estimate", "estimate_lower", "estimate_upper")):
    for column in columns:
        np.testing.assert_allclose(built.cells(study)[column], built.cells(like)[column], rtol=1e-6)


@pytest.mark.parametrize("case", ADVISED)
def test_an_ambiguous_survey_is_refused_and_the_advice_gives_the_right_figures(built, case):
    assert f"  {ADVISED[case]}" in built.refusal(case)
    # The rows left out still count as sampled, which the file without them cannot know.
    np.testing.assert_allclose(
        built.cells(f"{case}_followed")["estimate"], built.cells(f"{case}_right")["estimate"], rtol=1e-3
    )


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ("mean_labelled_code", 'missing_value_code.*99 .12 rows, labelled "Refused"'),
        ("mean_codes_one_by_one_advised", "missing_value_code.*9996.*9998"),
        ("mean_top_code", 'top_code.*250001 for "Elmstow".*a bound'),
        ("mean_top_code_advised", 'top_code.*250001 for "Elmstow".*a bound'),
        ("mean_errors_wrong_scale", "invalid_variance.*name them as standard_error"),
        ("mean_errors_wrong_scale_squared", "invalid_variance.*name them as variance"),
        ("benchmark_other_unit", "benchmark_differs.*benchmarks .*a mean of 590"),
        ("benchmark_other_unit_quiet", "benchmark_differs.*benchmarks .*a mean of 590"),
        ("fixed_width_records", "unreadable_file.*no header.*fixed-width.*CSV or Stata"),
        ("uncounted", 'duplicate_cell.*line 11.*"Jessop".*count'),
        ("whole_people", "round_to must be a whole number"),
    ],
)
def test_a_refusal_names_its_cause(built, study, words):
    assert re.search(words, built.refusal(study)), built.refusal(study)


@pytest.mark.parametrize(
    ("study", "like"),
    [
        ("mean_error_near_zero", "mean_error_near_zero_right"),
        ("errors_named", "mean_errors_wrong_scale_right"),
        ("variances_named", "mean_errors_wrong_scale_right"),
        ("mean_merged_areas", "mean_merged_areas_right"),
        ("summed", "mean_merged_areas_right"),
        ("factor_covariate_text", "factor_covariate"),
    ],
)
def test_a_study_has_the_figures_of_its_clean_form(built, study, like):
    assert_alike(built, study, like)


def test_the_other_advice_builds_too(built):
    assert "Elmstow" not in built.cells("top_excluded")["area"]
    assert built.cells("top_valued").filter(area="Elmstow")["estimate"].item() > 250_000
    assert built.cells("unweighted")["estimate"].mean() == pytest.approx(16_153, rel=1e-3)
    assert built.cells("errors_allowed").height == 10
    people = pl.read_csv(shared("cases", "benchmark_other_unit", "people.csv")).sort("area")["count"]
    assert np.average(built.cells("yearly")["estimate"], weights=people) == pytest.approx(590 * 52)


def test_an_error_of_rounding_noise_gets_the_warning_of_a_zero(built):
    assert '"Corran"' in built.messages("mean_error_near_zero", "unknown_figure")


def test_negative_weights_are_used(built):
    rows = pl.read_csv(shared("cases", "negative_weights", "survey.csv"))
    expected = rows.group_by("area").agg(pl.col("wt").dot("value") / pl.col("wt").sum()).sort("area")["wt"]
    assert rows["wt"].min() < 0
    np.testing.assert_allclose(built.cells("negative_weights", "direct")["estimate"], expected)


def test_each_level_of_a_factor_has_its_own_term(built):
    unsampled = built.cells("factor_covariate").filter(pl.col("area").is_in(["Ward 13", "Ward 14", "Ward 15"]))
    np.testing.assert_allclose(unsampled["estimate"], [23_832, 38_184, 25_982], atol=1)


def test_a_mean_follows_its_line_far_out(built):
    far = built.cells("income").filter(area="W00").row(0, named=True)
    assert far["estimate_lower"] < 66_122 < far["estimate_upper"]
    assert far["estimate"] == pytest.approx(66_122, rel=0.05)


def test_an_area_whose_only_respondent_has_zero_builds_on_logs(built):
    assert '"Inchmoor"' in built.messages("mean_log_zero_area", "not_positive")
    assert "marks" not in built.messages("mean_log_zero_area", "not_positive")
    assert built.cells("mean_log_zero_area")["estimate"].mean() == pytest.approx(12_917, rel=0.02)


def test_means_are_published_to_one_decimal(built):
    shown = built.table("published_estimates", "mean_round_fraction")["estimate"]
    assert shown.to_list() == [round(mean, 1) for mean in built.cells("mean_round_fraction")["estimate"]]


@pytest.mark.parametrize(
    ("case", "setting"), [("inspect_records_as_wide", "survey"), ("inspect_age_as_area", "proxies")]
)
def test_inspect_offers_the_block_of_the_study_that_builds(case, setting):
    offered = succeed("intercensal", "inspect", "table.csv", cwd=shared("cases", case))
    expected = yaml.safe_load(shared("cases", case, "studies.yml").read_text())[case][setting]
    assert yaml.safe_load(offered.stdout.split("check them:")[1]) == (expected[0] if setting == "proxies" else expected)


def test_the_memory_check_counts_the_years_that_a_study_implies(tmp_path):
    shutil.copytree(shared("cases", "memory_cap"), tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    tmp_path.chmod(0o700)
    succeed("python", "gen.py", cwd=tmp_path)
    done = run("sh", "-c", "ulimit -d 3000000; exec intercensal check studies.yml", cwd=tmp_path)
    assert re.search(r"too_large.*20,000 area x 5 category x 11 period", done.stdout), done.stdout + done.stderr
