"""Real surveys with default settings, each against a later count of everyone."""

import numpy as np
import pytest
import yaml
from support.builds import build, shared


def names(file):
    return list(yaml.safe_load(shared("field_studies", file).read_text()))


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    files = [shared("field_studies", f"real_surveys{part}.yml") for part in ("", "_own_totals")]
    result = build(tmp_path_factory.mktemp("real"), *files, shared("field_studies", "more_surveys.yml"))
    assert result.done.returncode == 0, result.done.stdout
    return result


def test_auto_beats_spree_on_the_whole_and_is_never_far_worse(built):
    ratios = [
        built.statistic(study, built.published(study), "misallocated") / built.statistic(study, "spree", "misallocated")
        for study in names("real_surveys.yml")
    ]
    assert np.exp(np.mean(np.log(ratios))) <= 0.82
    assert max(ratios) <= 1.12


def test_intervals_hold_without_being_needlessly_wide(built):
    widths = []
    for study in names("real_surveys.yml"):
        cells = built.cells(study)
        assert built.statistic(study, "hierarchical", "interval_coverage") >= 0.88, study
        widths.append(
            (cells["share_upper"] - cells["share_lower"]).mean() / built.statistic(study, "hierarchical", "share_rmse")
        )
    assert np.median(widths) <= 5


def test_totals_from_the_survey_are_safe_too(built):
    assert built.statistic("us_race_own_totals", "hierarchical", "misallocated") <= 0.033
    for study in names("real_surveys_own_totals.yml"):
        period = 2010 if study == "us_owners" else None
        assert built.statistic(study, "hierarchical", "interval_coverage", period=period) >= 0.8, study


def test_no_real_survey_raises_a_false_alarm(built):
    expected = {"not_sampled", "unknown_figure", "few_clusters", "method_dropped", "partial_survey"}
    for study in names("real_surveys.yml") + names("real_surveys_own_totals.yml"):
        # The samples of schools have at most 200 members.
        true = {"thin_sample"} if study.startswith("schools") else set()
        true |= {"level_from_survey"} if study in names("real_surveys_own_totals.yml") else set()
        # In 2016 a third candidate took a fifth of Utah's votes.
        true |= {"outlying_area"} if study == "us_votes_2016" else set()
        # The census of 2020 coded race anew, and found far more "Other" people than the survey had.
        true |= {"failed_check"} if study == "us_race" else set()
        assert set(built.table("input_problems", study)["code"]) - expected == true, study


@pytest.mark.parametrize(
    ("study", "period", "least"),
    [
        ("london_tenure_2011", None, 0.9),
        ("london_tenure_2021", None, 0.9),
        ("nyc_tracts", 2020, 0.9),
        ("london_tenure_2021_own_totals", None, 0.85),
        ("london_ethnicity_yearly_own_totals", 2021, 0.85),
    ],
)
def test_further_surveys_are_about_as_good_as_spree_or_better_and_their_intervals_hold(built, study, period, least):
    ours, plain = (
        built.statistic(study, method, "misallocated", period=period) for method in ("hierarchical", "spree")
    )
    assert ours <= 1.06 * plain
    assert built.statistic(study, "hierarchical", "interval_coverage", period=period) >= least


def test_a_real_older_table_with_no_sample_has_intervals_that_hold(built):
    assert built.statistic("nz_split_votes", "initial", "interval_coverage") >= 0.85
