"""Means: against R, against algebra, and on real surveys with a known truth."""

import shutil

import numpy as np
import polars as pl
import pytest
from support import made_up
from support.builds import ROOT, build, build_studies, need, on_one_stream, query, shared, succeed

PLAIN = made_up.mean()
SURVEY, LOOKUP = PLAIN["survey"], made_up.area_lookup(40, zone=4)
ZONED = PLAIN | {"areas": LOOKUP, "roll_up": ["zone", "all"], "nesting": ["zone"], "replicates": 40}
FIGURES = ["estimate", "estimate_rmse", "estimate_lower", "estimate_upper"]


def records():
    """Skewed incomes. Area 001 has one respondent, and 002 one cluster."""
    rng = np.random.default_rng(0)
    homes = np.repeat([0, 1, *range(2, 36), *range(2, 36), *range(2, 36)], [1, 6, *[5] * 102])
    cluster = np.repeat(np.arange(104), [1, 6, *[5] * 102])
    means = PLAIN["truth"]["mean"].to_numpy()[homes] * rng.lognormal(0, 0.1, 104)[cluster]
    columns = {"mean": means * rng.lognormal(-0.125, 0.5, len(homes)), "weighted": rng.uniform(10, 30, len(homes))}
    return pl.DataFrame(
        {"area": np.array(made_up.codes(40))[homes], "cluster": cluster, "design_stratum": cluster % 2, **columns}
    )


def of_records(rows, **settings):
    design = {role: role if role in rows.columns else None for role in ("cluster", "design_stratum")}
    return ZONED | {"survey": {"rows": rows, "records": True, "columns": design}} | settings


def times(study, factor, shift=0):
    def scaled(frame):
        frame = frame.with_columns(pl.col("^(mean|standard_error)$") * factor)
        return frame.with_columns(pl.col("^mean$") + shift)

    return made_up.mapped(study, scaled)


def waves():
    each = (SURVEY.with_columns(pl.col("mean") + 5 * k, period=2020 + k) for k in (0, 1, 3))
    return ZONED | {"survey": pl.concat(each), "census": PLAIN["census"].with_columns(period=2015), "periods": [2024]}


RECORDS = records()
STUDIES = {
    "plain": ZONED,
    "thousands": times(ZONED, 1000),
    "clustered": of_records(RECORDS, transform="log"),
    "clustered_thousands": times(of_records(RECORDS, transform="log"), 1000),
    "weighted": of_records(RECORDS.drop("cluster", "design_stratum")),
    "weighted_thousands": times(of_records(RECORDS.drop("cluster", "design_stratum")), 1000),
    "negative": times(ZONED, 1, -100) | {"publish": "fay_herriot"},
    "benchmarked": ZONED
    | {"benchmarks": {"level": "zone", "rows": pl.DataFrame({"zone": ["zone0", "zone1"], "mean": [111, 93]})}},
    "waves": waves(),
    "lone_zero": of_records(made_up.setting(RECORDS, {"mean": 0.0}, area="001"), transform="log", publish="direct"),
    "precise": PLAIN | {"survey": SURVEY.with_columns(pl.col("standard_error") / 1000)},
    "bare": {"kind": "mean", "survey": made_up.setting(SURVEY, {"standard_error": 0.0}, area="003"), "replicates": 20},
    "gap": PLAIN | {"covariates": PLAIN["covariates"] | {"rows": PLAIN["covariates"]["rows"].remove(area="005")}},
    "guarded": ZONED | {"disclosure": {"round_to": 5, "withhold_below": 1500, "protect": True}},
}
REFUSED = {
    "no_log": (
        PLAIN
        | {
            "transform": "log",
            "survey": {"rows": made_up.setting(SURVEY, {"mean": 0.0}, area="004"), "allow": "outliers"},
        },
        'not_positive.*a mean of 0 for "004"',
    ),
    "all_negative": (
        of_records(RECORDS.with_columns(mean=-pl.col("mean")), transform="log"),
        "not_positive.*half of its means",
    ),
    "exact_people": (
        PLAIN | {"survey": SURVEY.with_columns(pl.col("standard_error") / 100, count=40)},
        "invalid_variance.*far larger sample",
    ),
    "negative_error": (
        PLAIN | {"survey": made_up.setting(SURVEY, {"standard_error": -1.0}, area="004")},
        "standard_error.*cannot be negative",
    ),
    "no_error": (PLAIN | {"survey": SURVEY.drop("standard_error")}, "invalid_variance.*records: true"),
    "code": (PLAIN | {"survey": made_up.setting(SURVEY, {"mean": -999.0}, area="004")}, "missing_value_code.*marks"),
    "twice": (PLAIN | {"survey": pl.concat([SURVEY, SURVEY.head(1)])}, "duplicate_cell"),
    "no_weights": (ZONED | {"area_totals": None}, "area_totals is missing, which roll_up needs"),
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return build_studies(
        tmp_path_factory.mktemp("means"), on_one_stream(STUDIES) | {name: study for name, (study, _) in REFUSED.items()}
    )


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    return build(tmp_path_factory.mktemp("real_means"), shared("field_studies", "means.yml"))


def in_r(case, rows, folder):
    need(shutil.which("Rscript"), "R")
    rows.write_csv(folder / "rows.csv")
    succeed("Rscript", ROOT / "tests/reference/means.R", case, folder / "rows.csv", folder / "r.csv")
    return pl.read_csv(folder / "r.csv", schema_overrides={"area": pl.String}).sort("area")


def by_area(built, study, statistic):
    return built.table("diagnostics", study, statistic=statistic).drop_nulls("area").sort("area")["value"].to_list()


def test_milk_is_the_textbooks(real):
    expected = pl.read_csv(shared("reference", "milk.csv"), schema_overrides={"area": pl.String}).sort("area")
    assert real.cells("milk")["estimate"].to_list() == pytest.approx(expected["estimate"].to_list(), abs=1e-5)
    assert by_area(real, "milk", "mse") == pytest.approx(expected["mse"].to_list(), abs=1e-5)


@pytest.mark.parametrize(("study", "most"), [("us_household_size", 0.128), ("school_scores", 15)])
def test_real_surveys_meet_their_targets(real, study, most):
    assert real.statistic(study, "hierarchical", "rmse") <= most
    assert real.statistic(study, "hierarchical", "interval_coverage") >= 0.88


def test_fay_herriot_is_metafors(built, tmp_path):
    rows = SURVEY.join(PLAIN["census"].rename({"mean": "earlier"}), on="area").join(
        PLAIN["covariates"]["rows"], on="area"
    )
    expected = in_r("fay_herriot", rows, tmp_path)
    for method, column in (("fay_herriot", "estimate"), ("synthetic", "synthetic")):
        found = built.cells("plain", method).join(expected.select("area"), on="area")["estimate"]
        assert found.to_list() == pytest.approx(expected[column].to_list(), abs=1e-5)
    assert built.parameter("plain", "fay_herriot", "variance")["value"] == pytest.approx(
        expected["variance"][0], abs=1e-5
    )
    assert built.parameter("plain", "fay_herriot", "coefficient", "price")["value"] == pytest.approx(
        expected["price"][0], abs=1e-5
    )


def test_direct_means_and_their_errors_are_those_of_rs_survey(built, tmp_path):
    expected = in_r("direct", RECORDS, tmp_path)
    for study in ("weighted", "clustered"):
        assert by_area(built, study, "direct_mean") == pytest.approx(expected["mean"].to_list())
        shown = expected.filter(pl.col(study) > 1e-9)[study]
        assert by_area(built, study, "direct_mean_std_error") == pytest.approx(shown.to_list(), rel=1e-6)


def test_one_respondent_or_one_cluster_is_not_taken_as_exact(built):
    alone, one_cluster, *others = by_area(built, "clustered", "smoothed_std_error")
    direct = by_area(built, "clustered", "direct_mean")
    assert alone / direct[0] == pytest.approx(0.55, abs=0.12)
    assert alone / direct[0] > one_cluster / direct[1] > max(np.divide(others, direct[2:]))
    assert '"003"' in built.messages("bare", "unknown_figure")
    assert by_area(built, "bare", "smoothed_std_error")[2] == pytest.approx(
        SURVEY.remove(area="003")["standard_error"].max()
    )


@pytest.mark.parametrize("study", ["plain", "clustered", "weighted"])
def test_a_thousand_times_the_values_give_a_thousand_times_the_results(built, study):
    larger = "thousands" if study == "plain" else f"{study}_thousands"
    for table in ("candidate_estimates", "totals"):
        unscaled, scaled = (built.table(table, name).select(FIGURES).to_numpy() for name in (study, larger))
        assert scaled == pytest.approx(1000 * unscaled, rel=1e-6, nan_ok=True)


def test_every_area_has_an_estimate_and_no_share_and_an_unsampled_one_is_less_sure(built):
    cells = built.cells("plain")
    assert (cells.height, cells["estimate"].null_count(), cells["share"].count()) == (40, 0, 0)
    assert cells.tail(4)["estimate_rmse"].mean() > cells.head(36)["estimate_rmse"].mean()
    assert built.statistic("plain", "hierarchical", "rmse") < built.statistic("plain", "direct", "rmse")


def test_means_may_be_negative(built):
    plain, shifted = built.cells("plain", "fay_herriot")["estimate"], built.cells("negative")
    assert shifted["estimate"].to_list() == pytest.approx((plain - 100).to_list(), abs=1e-6)
    assert (shifted["estimate_lower"] < 0).any()
    assert (shifted["cv"] > 0).all()


def zone_means(cells):
    rows = cells.join(PLAIN["area_totals"], on="area").join(LOOKUP.drop("area_name"), on="area")
    return rows.group_by("zone").agg(mean=pl.col("estimate").dot("count") / pl.col("count").sum()).sort("zone")["mean"]


def test_a_sum_of_means_is_a_weighted_mean_and_benchmarks_are_met(built):
    totals = built.table("totals", "plain", level="zone").sort("area")
    assert totals["estimate"].to_list() == pytest.approx(zone_means(built.cells("plain")).to_list())
    assert zone_means(built.cells("benchmarked")).to_list()[:2] == pytest.approx([111, 93])
    errors = built.table("totals", "benchmarked", level="zone").sort("area")["estimate_rmse"]
    assert (errors > 0).to_list() == [False, False, True, True]


@pytest.mark.parametrize("study", ["plain", "clustered", "negative"])
def test_a_group_in_sql_has_the_mean_and_the_interval_of_roll_up(built, study):
    zones = f"select area, groups ->> 'zone' as group_name from area_lookup where study = '{study}'"
    groups = f"create temp table zones as {zones}"
    found = query(built.warehouse, f"{groups}; from group_estimates('{study}', 'zones') order by area")
    expected = built.table("totals", study, level="zone").sort("area")
    assert found.select(FIGURES).to_numpy() == pytest.approx(expected.select(FIGURES).to_numpy(), rel=1e-3, abs=0.01)
    assert found["share"].count() == 0


def test_differences_ranks_and_thresholds_are_of_the_means(built):
    cells, draws = built.cells("plain"), built.table("draws", "plain", area="001")["value"]
    difference = query(built.warehouse, "from compare_areas('plain', '001', '002')").row(0, named=True)
    assert difference["share_difference"] == pytest.approx(cells["estimate"][0] - cells["estimate"][1])
    assert difference["share_difference_upper"] - difference["share_difference_lower"] > 2
    assert (
        query(built.warehouse, "from area_ranks('plain') where rank = 1")["area"].item()
        == cells.sort("estimate")["area"][-1]
    )
    level = round(cells["estimate"][0], 1)
    above = query(built.warehouse, f"from probability_above('plain', null, {level}) where area = '001'")
    assert above["probability"].item() == pytest.approx((draws > level).mean())


def test_a_series_has_every_period_and_its_changes(built):
    cells = built.cells("waves").filter(area="001")
    assert cells["period"].to_list() == [2020, 2021, 2022, 2023, 2024]
    assert cells["estimate"][3] - cells["estimate"][0] == pytest.approx(15, abs=3)
    changes = built.table("changes", "waves", area="001", period=2021)
    earlier = {2015: PLAIN["census"]["mean"][0], 2020: cells["estimate"][0]}
    assert dict(changes.select("from_period", "change").iter_rows()) == pytest.approx(
        {k: cells["estimate"][1] - v for k, v in earlier.items()}
    )


def test_on_logs_a_direct_mean_of_zero_gives_way_to_the_regression(built):
    direct, synthetic = (built.cells("lone_zero", method).row(0, named=True) for method in (None, "synthetic"))
    assert direct["estimate_lower"] < direct["estimate"] == synthetic["estimate"] < direct["estimate_upper"]


def test_errors_that_only_a_vast_sample_could_have_are_questioned(built):
    assert "far larger sample" in built.messages("precise", "invalid_variance")


def test_a_missing_covariate_is_filled_and_named(built):
    assert 'lacks "price" for 1 of 40 areas' in built.messages("gap", "covariate_filled")


def test_a_rule_rounds_means_and_withholds_those_of_small_populations(built):
    shown, small = built.table("published_estimates", "guarded"), PLAIN["area_totals"].filter(pl.col("count") < 1500)
    assert small.height > 0
    assert set(shown["area"]).isdisjoint(small["area"])
    assert (shown["estimate"] % 5 == 0).all()
    hidden = LOOKUP.filter(~pl.col("area").is_in(shown["area"].implode()))["zone"].value_counts()
    assert hidden["count"].min() > 1
    assert shown.height > 20


@pytest.mark.parametrize("study", REFUSED)
def test_bad_input_gets_one_message_that_names_the_fault(built, study):
    assert pl.Series([built.refusal(study)]).str.contains(REFUSED[study][1]).item(), built.refusal(study)
