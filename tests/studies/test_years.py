"""Compositions over time, closing censuses and change: on a made-up series with a known truth, and on real ones."""

import numpy as np
import polars as pl
import pytest
from scipy.special import softmax
from support import made_up
from support.builds import build, build_studies, query, shared, succeed
from support.made_up import summed

AREAS, YEARS, BIAS = 60, list(range(2011, 2022)), 0.15
CELL = ["area", "category", "period"]


def series(seed=0, strata=1, overlap=0.0, fraction=0.02):
    """Areas drift and walk. The survey over-reports c0 by BIAS, and its errors are correlated by `overlap`."""
    rng, shape = np.random.default_rng(seed), (len(YEARS), AREAS, strata, 3)
    steps = rng.normal(0, 0.02, (len(YEARS), AREAS, 1, 3)) + rng.normal([0, 0.02, -0.01], 0.015, (AREAS, 1, 3))
    logs = rng.normal(0, 0.5, shape[1:]) + steps.cumsum(axis=0) - steps[0]
    people = np.multiply.outer(1 + 0.01 * np.arange(len(YEARS)), rng.integers(10_000, 30_000, (AREAS, strata, 1)))
    truth, errors = np.round(softmax(logs, axis=-1) * people), rng.standard_normal(shape)
    for year in range(1, len(YEARS)):
        errors[year] = overlap * errors[year - 1] + (1 - overlap**2) ** 0.5 * errors[year]
    expected = fraction * truth * np.exp([BIAS, 0, 0])
    axes = {"period": YEARS, "area": made_up.codes(AREAS), **({"stratum": ["s0", "s1"]} if strata > 1 else {})}
    axes["category"] = ["c0", "c1", "c2"]
    actual = made_up.long(axes, count=truth)
    return {
        "kind": "composition",
        "census_period": 2011,
        "proxies": [actual.filter(period=2011)],
        "survey": made_up.long(axes, count=np.maximum(np.round(expected + errors * expected**0.5), 0)),
        "area_totals": summed(actual, "category"),
        "truth": actual,
        "methods": ["spree", "gspree", "hierarchical"],
        "replicates": 20,
    }


BASE = series()
TRUTH, SURVEY, TOTALS = BASE["truth"], BASE["survey"], BASE["area_totals"]
NATIONAL = summed(TRUTH, "area")
ZONES = made_up.area_lookup(AREAS, zone=5).with_columns(x=np.arange(AREAS) % 8, y=np.arange(AREAS) // 8)
CLOSED = {"closing_census": TRUTH.filter(period=2021), "replicates": 100}
TREND = made_up.trend(periods=8, methods=["random_walk", "saep", "hierarchical"])
STRATA = series(strata=2)


def with_c2_times(factors):
    """c2 is a multiple of its size in each year, in the truth and in a survey that has no wave at the census."""
    factor = pl.col("period").replace_strict(dict(zip(YEARS, factors, strict=True)), return_dtype=pl.Float64)
    scaled = pl.when(category="c2").then((pl.col("count") * factor).round()).otherwise("count").alias("count")
    truth, survey = TRUTH.with_columns(scaled), SURVEY.with_columns(scaled).remove(period=2011)
    return {"proxies": [truth.filter(period=2011)], "survey": survey, "area_totals": summed(truth, "category")} | {
        "truth": truth,
        "methods": ["hierarchical"],
        "roll_up": "all",
    }


STUDIES = {
    "new_category": with_c2_times(np.linspace(0, 0.5, 11)),
    "surge": with_c2_times(np.linspace(0.05, 0.5, 11)),
    "lost_stratum": STRATA | {"area_totals": STRATA["area_totals"].remove(period=2014, stratum="s1")},
    "dated": {"period": 2019, "periods": [2023], "area_totals": TOTALS.filter(period=2019).drop("period")},
    "grown": {"area_totals": TOTALS.filter(period=2012), "category_totals": NATIONAL.filter(period=2019)},
    "misreported": {"survey": SURVEY.with_columns(pl.col("count") * pl.when(category="c2").then(2).otherwise(1))},
    "open": {"areas": ZONES.drop("x", "y"), "roll_up": ["zone", "all"], "replicates": 100, "methods": None},
    "closed": CLOSED,
    "closed_early": {
        "closing_census": {"rows": TRUTH.filter(period=2018).drop("period"), "period": 2018},
        "publish": "gspree",
    },
    "no_survey": CLOSED | {"survey": None, "methods": None},
    "overlapping": series(overlap=0.5),
    "some_totals": {
        "area_totals": TOTALS.filter(period=2019),
        "category_totals": NATIONAL.filter(period=2019),
        "periods": [2023],
    },
    "one_wave": {"survey": SURVEY.filter(period=2019), "category_totals": NATIONAL.filter(period=2019)},
    "single": {
        "census_period": None,
        "proxies": [TRUTH.filter(period=2011)],
        "survey": SURVEY.filter(period=2019),
        "area_totals": TOTALS.filter(period=2019),
        "category_totals": NATIONAL.filter(period=2019),
        "truth": None,
    },
    "gaps": {
        "survey": pl.concat([SURVEY, SURVEY.filter(period=2011).with_columns(pl.col("period") - 2)]).filter(
            pl.col("period") != 2015, (pl.col("area") != "002") | (pl.col("period") < 2014)
        )
    },
    "everything": series(strata=2)
    | {
        "areas": ZONES,
        "nesting": "zone",
        "covariates": {"rows": TOTALS.filter(pl.col("period") > 2012).rename({"count": "size"}), "use": "size"},
        "proxies": [
            series(strata=2)["proxies"][0],
            {"name": "schools", "rows": TRUTH.filter(pl.col("period") % 3 == 0)},
        ],
        "methods": None,
    },
    "guarded": {"disclosure": {"round_to": 10, "withhold_below": 3000}, "areas": ZONES, "roll_up": "zone"},
}
TRENDS = {
    "trend": TREND,
    "trend_on_census": TREND | {"definition": "census", "disclosure": {"round_to": 10}},
    "trend_closed": TREND | {"closing_census": TREND["truth"].filter(period=2006)},
    "trend_closed_at_once": TREND
    | {"closing_census": TREND["truth"].filter(period=TREND["truth"]["period"].min() + 1)},
}
UNKNOWN = {"marks": {"-": None}}
REFUSED = {
    "unknown_census": (
        {
            "proxies": [
                UNKNOWN
                | {
                    "rows": made_up.setting(
                        BASE["proxies"][0].cast(pl.String), {"count": "-"}, area="001", category="c1"
                    )
                }
            ]
        },
        ["unknown_figure", '"001"', "marks"],
    ),
    "forbidden": (
        {"structural_zeros": [{"area": "001", "category": "c1"}], "survey": SURVEY.remove(area="001")},
        ["impossible_margins", '"001"', '"c1"'],
    ),
    "closing_lacks_stratum": (
        STRATA | {"closing_census": STRATA["truth"].filter(period=2021).remove(area="001", stratum="s1")},
        ["label_mismatch", '"001, s1"'],
    ),
    "lost_zone": (
        {
            "areas": ZONES,
            "category_totals": {
                "level": "zone",
                "rows": summed(TRUTH.join(ZONES.select("area", "zone"), on="area"), "area").remove(
                    zone="zone1", period=2013
                ),
            },
        },
        ["label_mismatch", '"zone1 in 2013"'],
    ),
    "lost_category": (
        {"survey": SURVEY.filter((pl.col("category") != "c1") | (pl.col("period") != 2014))},
        ["label_mismatch", '"c1 in 2014"', "recode"],
    ),
    "closing_too_early": ({"closing_census": TRUTH.filter(period=2011)}, ["closing_not_later", "recode"]),
    "closing_elsewhere": (
        {"closing_census": made_up.relabelled(TRUTH.filter(period=2021), "area", {"001": "new"})},
        ["label_mismatch", '"001"', '"new"', "recode"],
    ),
    "closing_undated": (
        {"closing_census": TRUTH.filter(period=2021).drop("period")},
        ["missing_column", "period: 2021"],
    ),
    "two_censuses": ({"proxies": [TRUTH.filter(pl.col("period") < 2013)]}, ["several_periods", "filter"]),
    "no_start": (CLOSED | {"census_period": None}, ["invalid_setting", "census_period is missing"]),
    "no_end": (
        {"survey": SURVEY.filter(period=2011), "area_totals": TOTALS.filter(period=2011)},
        ["invalid_setting", "nothing is of a later period"],
    ),
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    studies = STUDIES | {name: settings for name, (settings, _) in REFUSED.items()}
    return build_studies(
        tmp_path_factory.mktemp("years"), {name: BASE | changes for name, changes in studies.items()} | TRENDS
    )


def beside_truth(rows):
    return rows.cast({"period": pl.Int64}).join(TRUTH, on=CELL)


def error(built, study, method, period):
    return built.statistic(study, method, "misallocated", period=period)


def test_every_period_is_estimated_by_every_method_from_the_census_on(built):
    cells = beside_truth(built.table("candidate_estimates", "open"))
    assert cells.height == 10 * TRUTH.height
    np.testing.assert_allclose(*cells.filter(period=2011).select("estimate", "count"), rtol=1e-12)
    assert built.cells("open").filter(period=2011)["estimate_rmse"].max() == 0
    assert query(built.warehouse, "from study_open").height == TRUTH.height


@pytest.mark.parametrize("study", ["new_category", "surge"])
def test_a_category_that_multiplies_is_not_taken_for_a_fault_of_the_survey(built, study):
    total = built.table("totals", study, level="all", category="c2", period=2021)
    truth = STUDIES[study]["truth"].filter(category="c2", period=2021)["count"].sum()
    assert total["estimate"].item() == pytest.approx(truth, rel=0.2)
    assert total["estimate_lower"].item() < truth < total["estimate_upper"].item()


def test_a_survey_that_is_far_from_the_census_is_named(built):
    assert '"c2"' in built.messages("misreported", "survey_differs")
    assert built.messages("open", "survey_differs") == ""


def test_a_stratum_that_one_period_lacks_is_interpolated(built):
    people = built.cells("lost_stratum").filter(period=2014, stratum="s1")["estimate"].sum()
    assert people == pytest.approx(STRATA["truth"].filter(period=2014, stratum="s1")["count"].sum(), rel=1e-3)
    assert "2014" in built.messages("lost_stratum", "totals_filled")


@pytest.mark.parametrize("study", ["dated", "grown"])
def test_totals_are_met_in_their_own_period(built, study):
    people = built.cells(study).filter(period=2019)["estimate"].sum()
    assert people == pytest.approx(TOTALS.filter(period=2019)["count"].sum())


def test_a_trend_may_close_one_period_after_its_census(built):
    assert built.cells("trend_closed_at_once")["share_rmse"].max() > 0


def test_all_waves_beat_one_and_the_papers_methods(built):
    ours = error(built, "open", "hierarchical", 2019)
    assert ours < 0.9 * min(
        error(built, "open", method, 2019) for method in ("spree", "gspree", "mixed_gspree", "direct")
    )
    assert ours < 0.9 * error(built, "one_wave", "hierarchical", 2019)


def test_a_papers_method_is_fitted_to_each_wave_as_if_it_were_the_only_one(built):
    for method in ("spree", "gspree"):
        in_series = built.cells("one_wave", method).filter(period=2019)["estimate"]
        np.testing.assert_allclose(in_series, built.cells("single", method)["estimate"], rtol=1e-6)


def test_the_surveys_lasting_difference_is_found_and_left_out(built):
    c0, c1 = (
        built.parameter("open", "hierarchical", "survey_difference", term=category)["value"]
        for category in ("c0", "c1")
    )
    assert c0 - c1 == pytest.approx(BIAS, abs=0.04)
    national = built.table("totals", "open", level="all", category="c0", period=2021)["estimate"].item()
    assert national == pytest.approx(NATIONAL.filter(period=2021, category="c0")["count"].item(), rel=0.03)


@pytest.mark.parametrize(("study", "overlap"), [("open", 0), ("overlapping", 0.5)])
def test_the_overlap_of_waves_is_found_and_intervals_hold(built, study, overlap):
    assert built.parameter(study, "hierarchical", "wave_overlap")["value"] == pytest.approx(overlap, abs=0.15)
    assert built.statistic(study, "hierarchical", "interval_coverage", period=2021) >= 0.9


def test_missing_area_totals_are_interpolated_or_held_with_one_warning(built):
    found = built.table("totals", "some_totals", area="001", category=None).sort("period")
    known = TOTALS.filter(pl.col("period").is_in([2011, 2019]), area="001")
    np.testing.assert_allclose(
        found["estimate"], np.interp(range(2011, 2024), known["period"], known["count"]), rtol=1e-9
    )
    assert found.filter(pl.col("estimate_rmse") == 0)["period"].to_list() == [2011, 2019]
    assert built.table("input_problems", "some_totals", code="totals_filled").height == 1


def test_category_totals_are_met_where_given_and_joined_smoothly(built):
    cells = (
        built.cells("some_totals")
        .group_by("period")
        .agg(people=pl.col("estimate").filter(pl.col("category") == "c0").sum(), everyone=pl.col("estimate").sum())
        .sort("period")
    )
    assert cells.filter(period=2019)["people"].item() == pytest.approx(
        NATIONAL.filter(period=2019, category="c0")["count"].item()
    )
    assert np.abs(np.diff(cells["people"] / cells["everyone"], 2)).max() < 0.01


@pytest.mark.parametrize(("study", "closing"), [("closed", 2021), ("closed_early", 2018), ("no_survey", 2021)])
def test_a_closed_series_meets_both_censuses_by_every_method(built, study, closing):
    cells = beside_truth(built.table("candidate_estimates", study))
    np.testing.assert_allclose(
        *cells.filter(pl.col("period").is_in([2011, closing])).select("estimate", "count"), rtol=1e-12
    )
    assert cells["period"].max() == 2021


def test_a_closing_census_improves_the_years_before_it(built):
    assert error(built, "closed", "hierarchical", 2019) < 0.7 * error(built, "open", "hierarchical", 2019)
    assert built.statistic("closed", "hierarchical", "interval_coverage", period=2016) >= 0.9


def test_the_error_of_closure_is_that_of_the_study_without_the_closing_census(built):
    unclosed = beside_truth(built.cells("open").filter(period=2021)).sort(CELL)
    found = built.table("diagnostics", "closed", statistic="error_of_closure").sort(CELL)
    np.testing.assert_allclose(found["value"], unclosed["estimate"] - unclosed["count"], atol=1e-6)
    held = built.statistic("closed", "hierarchical", "closure_interval_coverage", period=2021)
    assert held == pytest.approx(built.statistic("open", "hierarchical", "interval_coverage", period=2021), abs=0.02)


def with_both_ends(changes, figures, value, keys):
    keyed = figures.select(*keys, pl.col("period").cast(pl.Int32), value)
    ends = changes.join(keyed.rename({value: "later"}), on=[*keys, "period"], nulls_equal=True)
    return ends.join(
        keyed.rename({value: "earlier", "period": "from_period"}), on=[*keys, "from_period"], nulls_equal=True
    )


@pytest.mark.parametrize("since", ["census", "previous"])
def test_change_is_the_difference_of_two_estimates_and_its_interval_holds(built, since):
    changes = built.table("changes", "open", level="area", since=since)
    for name, value in (("change", "estimate"), ("share_change", "share")):
        ends = with_both_ends(changes, built.cells("open"), value, CELL[:2])
        np.testing.assert_allclose(ends[name], ends["later"] - ends["earlier"], atol=1e-8)
    true = with_both_ends(changes, TRUTH, "count", CELL[:2])
    assert true.height == AREAS * 3 * 10
    assert (true["later"] - true["earlier"]).is_between(true["change_lower"], true["change_upper"]).mean() >= 0.9
    assert set(built.table("changes", "open", since=since)["level"]) == {"area", "zone", "all"}


def test_a_yearly_change_is_known_better_than_the_two_intervals_suggest(built):
    change = built.table("changes", "open", level="area", since="previous", period=2021).drop_nulls("category")
    assert change["change_rmse"].mean() < 0.7 * built.cells("open").filter(period=2021)["estimate_rmse"].mean()
    rises = built.table("changes", "open", share_change_direction="up")
    assert rises.height > 0 < rises["share_change_lower"].min()


def test_early_missing_and_partial_waves_work(built):
    assert "2009" in built.messages("gaps", "period_before_census")
    assert built.cells("gaps").height == TRUTH.height
    assert error(built, "gaps", "hierarchical", 2015) < error(built, "gaps", "spree", 2015)


def test_strata_places_covariates_and_further_proxies_all_go_with_time(built):
    assert built.cells("everything")["estimate_lower"].count() == 2 * TRUTH.height
    assert error(built, "everything", "hierarchical", 2021) < 0.7 * error(built, "everything", "spree", 2021)
    assert built.parameter("everything", "hierarchical", "change_coefficient", term="size | c0")["std_error"] > 0


def test_a_trend_meets_its_censuses_only_if_asked(built):
    truth = TREND["truth"].select("area", pl.col("period").cast(pl.Int32), true=pl.col("count") / pl.col("total"))

    def gap(study, period):
        cells = built.table("candidate_estimates", study, period=period).join(truth, on=["area", "period"])
        return (cells["share"] - cells["true"]).abs().max()

    assert gap("trend", 2001) > 1e-3 < gap("trend_on_census", 2006)
    assert max(gap("trend_on_census", 2001), gap("trend_closed", 2001), gap("trend_closed", 2006)) < 1e-12
    unclosed = built.cells("trend_on_census").filter(period=2006).join(truth, on=["area", "period"]).sort("area")
    closure = built.table("diagnostics", "trend_closed", statistic="error_of_closure").sort("area")
    np.testing.assert_allclose(closure["value"], unclosed["share"] - unclosed["true"], atol=1e-9)


@pytest.mark.parametrize("study", REFUSED)
def test_bad_input_is_refused_with_what_to_do(built, study):
    assert [word for word in REFUSED[study][1] if word not in built.refusal(study)] == []


def test_rounding_withholding_and_the_report_work_by_period(built, tmp_path):
    succeed("intercensal", "publish", tmp_path / "out.duckdb", "--warehouse", built.warehouse)
    cells, totals, changes = (
        query(tmp_path / "out.duckdb", f"from {table} where study = 'guarded'")
        for table in ("estimates", "totals", "changes")
    )
    assert 0 < cells.height < TRUTH.height
    clear = changes.filter(pl.col("change_direction").is_in(["up", "down"]))
    assert (clear["change_lower"] * clear["change_upper"]).min() > 0
    sums = totals.filter(level="area").cast({"period": pl.Int64}).join(TOTALS, on=["area", "period"])
    assert (sums["estimate"] - sums["count"]).abs().max() < 10
    whole = cells.filter(pl.len().over("area", "period") == 3)
    np.testing.assert_allclose(whole.group_by("area", "period").agg(pl.col("share").sum())["share"], 1)
    of_cells = changes.filter(level="area").drop_nulls("category")
    ends = with_both_ends(of_cells, cells, "estimate", CELL[:2])
    assert (ends.height, ends["change"].to_list()) == (of_cells.height, (ends["later"] - ends["earlier"]).to_list())
    rounded = query(tmp_path / "out.duckdb", "from changes where study in ('guarded', 'trend_on_census')")
    assert not (rounded.select("change", "change_lower", "change_upper").to_numpy() % 10).any()
    succeed("intercensal", "report", "--warehouse", built.warehouse, "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert [page.count(f"The test against the census of {year}") for year in (2021, 2018, 2006)] == [2, 1, 1]


def test_a_new_census_revises_each_period_against_itself(tmp_path):
    study = BASE | {"methods": ["hierarchical"], "replicates": 0}
    before = build_studies(tmp_path, {"s": study}).cells("s")
    built = build_studies(tmp_path, {"s": study | {"closing_census": CLOSED["closing_census"]}})
    for source in ("revisions", "compare_releases('s', 1, 2)"):
        found = query(built.warehouse, f"from {source} order by area, category, period")
        np.testing.assert_allclose(found["change"], built.cells("s")["estimate"] - before["estimate"], atol=1e-9)


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    return build(tmp_path_factory.mktemp("real_years"), shared("field_studies", "over_time.yml"))


@pytest.mark.parametrize(("study", "most"), [("country_of_birth_yearly", 0.0105), ("london_ethnicity_yearly", 0.0334)])
def test_real_series_meet_their_targets(real, study, most):
    assert error(real, study, "hierarchical", 2021) <= most
    assert real.statistic(study, "hierarchical", "interval_coverage", period=2021) >= 0.88


def test_real_closed_series_meet_their_targets(real):
    for year in (2011, 2021):
        census = pl.read_csv(shared("data", "real_surveys", "country_of_birth", f"census_{year}.csv")).sort(CELL[:2])
        np.testing.assert_allclose(
            real.cells("country_of_birth_rebased").filter(period=year)["estimate"], census["count"]
        )
    scores = real.table("diagnostics", "employment_rebased", method="hierarchical").filter(
        pl.col("period").is_between(1988, 1996)
    )
    assert (scores.filter(statistic="share_rmse")["value"] ** 2).mean() ** 0.5 <= 0.02
    assert 0.9 <= scores.filter(statistic="interval_coverage")["value"].mean() <= 0.99
