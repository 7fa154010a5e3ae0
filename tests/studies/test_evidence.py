"""The checks against R, cross-validation against known truths, and explanations against algebra."""

import shutil

import numpy as np
import polars as pl
import pytest
from support import made_up
from support.builds import KEYS, ROOT, build_studies, need, on_one_stream, query, succeed

PLAIN = made_up.composition(areas=60, spread=0.3, fraction=0.01, methods=["census", "direct", "spree", "hierarchical"])
STEADY = made_up.composition(
    areas=60, beta=1.0, spread=0.0, fraction=0.002, methods=["direct", "spree", "hierarchical"]
)
TREND = made_up.trend(methods=["uprated", "yearly", "hierarchical"], step=0.25)
EXPLAINED = ["plain", "spree", "mixed", "trend", "yearly", "shares", "table", "older", "coverage", "hybrid", "mean"]


def in_clusters():
    """Areas do not differ, but each cluster answers as one. Thinning would put its people on both sides."""
    rng, survey = (
        np.random.default_rng(0),
        STEADY["truth"].with_columns(share=pl.col("count") / pl.col("count").sum().over("area")),
    )
    rows = [
        (area, f"{area}-{cluster}", rng.choice(cells["category"], p=cells["share"]), 20)
        for (area,), cells in survey.group_by("area", maintain_order=True)
        for cluster in range(5)
    ]
    return STEADY | {
        "survey": pl.DataFrame(rows, schema=["area", "cluster", "category", "count"], orient="row"),
        "design_effect": 1,
    }


def studies():
    survey = PLAIN["survey"].drop("weighted")
    swapped = dict(zip(made_up.codes(60), made_up.codes(60)[::-1], strict=True))
    return {
        "plain": PLAIN,
        "off": PLAIN | {"evidence": False},
        "steady": STEADY,
        "clustered": in_clusters(),
        "spree": PLAIN | {"publish": "spree"},
        "mixed": PLAIN | {"methods": ["mixed_gspree"]},
        "fixed": PLAIN | {"methods": ["direct"]},
        "wrong_areas": PLAIN
        | {"survey": survey.with_columns(pl.col("area").replace(swapped)), "publish": "spree", "replicates": 0},
        "over_reported": PLAIN
        | {"survey": survey.with_columns(pl.col("count") * pl.when(category="c2").then(2).otherwise(1))},
        "guarded": PLAIN | {"disclosure": {"round_to": 5}},
        "trend": TREND,
        "yearly": TREND | {"publish": "yearly"},
        "shares": TREND | {"area_totals": None},
        "table": made_up.crosstab(),
        "older": made_up.crosstab(initial=made_up.crosstab(seed=1)["truth"], publish="updated"),
        "coverage": made_up.coverage(failure=0.2, dependence=pl.DataFrame({"odds_ratio": [1.5]})),
        "hybrid": made_up.coverage(publish="hybrid"),
        "mean": made_up.mean(),
    }


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("evidence")
    build_studies(folder, on_one_stream(studies()))
    more = made_up.setting(PLAIN["survey"], {"count": 400, "weighted": 40_000.0}, area="001", category="c1")
    return build_studies(folder, on_one_stream({"plain": PLAIN, "mixed": studies()["mixed"] | {"survey": more}}))


def scores(built, study, statistic="cross_validation"):
    return dict(built.table("diagnostics", study, statistic=statistic).select("method", "value").iter_rows())


def steps(built, study):
    rows = built.table("explanations", study).sort("position", maintain_order=True)
    return rows.pivot("step", index=KEYS, values="contribution").sort(KEYS)


def failed(built, study):
    return set(built.table("diagnostics", study, statistic="failed_check").select("term", "category").iter_rows())


def test_the_checks_of_the_demo_are_rs(checkout, tmp_path):
    need(shutil.which("Rscript"), "R")
    query(checkout / "demo.duckdb", "from estimates").write_csv(tmp_path / "estimates.csv")
    succeed("Rscript", "tests/reference/checks.R", tmp_path / "estimates.csv", tmp_path / "r.csv", cwd=ROOT)
    both = query(
        checkout / "demo.duckdb",
        """
        select r.*, ours.value as ours from read_csv(?, all_varchar = true) as r
        left join (from diagnostics join releases using (study, release) where method = published_method) as ours
            on (r.study, r.key, coalesce(r.area, ''), r.statistic)
            = (ours.study, coalesce(category, period::varchar), coalesce(ours.area, ''), ours.statistic)
        """,
        str(tmp_path / "r.csv"),
    )
    assert both["study"].n_unique() == 4
    assert both["ours"].to_list() == pytest.approx(both["value"].cast(float).to_list(), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("study", ["plain", "steady", "trend", "table", "coverage", "mean"])
def test_every_method_is_scored_and_a_clean_survey_fails_no_check(built, study):
    methods = set(built.table("candidate_estimates", study)["method"])
    assert set(scores(built, study)) == set(scores(built, study, "cross_validation_gap_std_error")) == methods
    assert scores(built, study, "cross_validation_gap")[built.published(study)] == 0
    assert built.table("diagnostics", study, statistic="goodness_of_fit_p_value").height > 0
    assert failed(built, study) == set()


def test_cross_validation_follows_the_sample_where_areas_moved_and_not_where_they_did_not(built):
    moved, steady = scores(built, "plain"), scores(built, "steady")
    assert moved["hierarchical"] < moved["direct"] < moved["spree"]
    assert max(steady["spree"], steady["hierarchical"]) < steady["direct"]


def test_the_score_of_a_method_that_ignores_the_survey_is_briers_on_all_of_it(built):
    cells = built.cells("plain", "census").join(PLAIN["survey"], on=["area", "category"])
    losses = pl.col("count") * (1 - 2 * pl.col("share") + (pl.col("share") ** 2).sum().over("area"))
    assert scores(built, "plain")["census"] == pytest.approx(cells.select(losses.sum() / pl.col("count").sum()).item())


def test_whole_clusters_are_held_out(built):
    """A share from four clusters has a variance of p (1 - p) / 4, so Brier's score is a quarter above the best."""
    found = scores(built, "clustered")
    assert found["direct"] / found["spree"] == pytest.approx(1.25, abs=0.12)


def test_the_evidence_moves_no_figure_and_can_be_turned_off(built):
    assert built.cells("off").drop("study").equals(built.cells("plain").drop("study"))
    assert built.table("explanations", "off").is_empty()
    assert {"cross_validation", "bias_slope", "sensitivity"}.isdisjoint(built.table("diagnostics", "off")["statistic"])


def test_a_failed_check_is_a_warning_that_names_the_category(built):
    assert {check for check, _ in failed(built, "wrong_areas")} >= {"bias_slope"}
    assert ("calibration_ratio", "c2") in failed(built, "over_reported")
    history = query(built.warehouse, "from main_intercensal_history.warnings where study = 'over_reported'")
    assert any(
        'calibration_ratio for "' in message and '"c2"' in message
        for message in history.filter(code="failed_check")["message"]
    )


@pytest.mark.parametrize("study", EXPLAINED)
def test_a_cells_contributions_add_up_to_its_estimate(built, study):
    found, cells = steps(built, study), built.cells(study)
    assert found.drop(KEYS).sum_horizontal().to_list() == pytest.approx(
        cells["estimate"].fill_null(cells["share"]).to_list(), rel=1e-12
    )
    assert set(built.table("explanations", study)["position"]) == set(range(1, found.width - len(KEYS) + 1))


def test_sprees_steps_are_the_census_its_growth_and_the_nations_change_alone(built):
    found, census = steps(built, "spree"), PLAIN["proxies"][0]["rows"].sort("area", "category")["count"]
    grown = built.cells("spree", "census")["estimate"]
    assert found["census"].to_list() == census.to_list()
    assert found["growth"].to_list() == pytest.approx((grown - census).to_list())
    assert found["national_change"].to_list() == pytest.approx(
        (built.cells("spree")["estimate"] - grown).to_list(), abs=1e-4
    )


def test_an_areas_own_sample_pulls_toward_that_sample(built):
    found = (
        steps(built, "plain")
        .join(PLAIN["survey"], on=["area", "category"])
        .with_columns(before=pl.sum_horizontal("census", "growth", "national_change", "shared_pattern"))
    )
    direct = pl.col("count") / pl.col("count").sum().over("area") * pl.col("before").sum().over("area")
    assert found.select(pl.corr("own_sample", direct - pl.col("before"))).item() > 0.9


def test_the_steps_between_two_releases_add_up_to_the_revision_and_name_its_cause(built):
    moves = query(built.warehouse, "from explain_revision('mixed', 1, 2) where area = '001' and category = 'c1'")
    revision = built.table("revisions", "mixed", area="001", category="c1")["change"].item()
    assert moves["change"].sum() == pytest.approx(revision)
    assert moves.sort(pl.col("change").abs())["step"][-1] == "own_sample"
    assert moves.filter(step="census")["change"].item() == 0


def test_only_a_method_that_weighs_the_survey_is_sensitive_to_its_trust(built):
    def moves(study, **keys):
        return built.table("diagnostics", study, statistic="sensitivity", **keys)

    assert moves("fixed")["value"].to_list() == moves("hybrid")["value"].to_list() == [0, 0]
    for study in ("plain", "trend", "table", "coverage", "mean"):
        overall, areas = (
            moves(study, area=None, term="half")["value"].item(),
            moves(study, term="half").drop_nulls("area"),
        )
        assert (0 < overall < areas["value"].max(), areas.height) == (True, 10)


def test_under_a_rule_the_scores_leave_and_the_steps_do_not(built, tmp_path):
    succeed(
        "intercensal",
        "publish",
        tmp_path / "out",
        "--warehouse",
        built.warehouse,
        "--study",
        "plain",
        "--study",
        "guarded",
    )
    explained, statistics = (
        pl.read_parquet(tmp_path / "out" / f"{name}.parquet") for name in ("explanations", "diagnostics")
    )
    assert explained["study"].unique().to_list() == ["plain"]
    guarded = statistics.filter(study="guarded")
    assert {"cross_validation", "bias_slope", "sensitivity"} <= set(guarded["statistic"])
    assert {"sensitivity", "calibration_ratio"}.isdisjoint(guarded.drop_nulls("area")["statistic"])
