"""Survey designs: direct standard errors against R's survey package, and effective sizes against algebra."""

import io
import shutil

import numpy as np
import polars as pl
import pytest
from support.builds import build_studies, need, on_one_stream, real_study, run, succeed
from support.made_up import area_lookup, composition, crosstab, setting, trend

BASE, TREND, TABLE = composition(fraction=0.005), trend(periods=3, sampled=60), crosstab()
SCHOOLS = {
    "schools_stratified": "ids = ~1, strata = ~school_type",
    "schools_one_stage": "ids = ~district",
    "schools_two_stage": "ids = ~district",
}


def people(table, seed=0):
    """One row a respondent, with unequal weights, clusters within design strata, and 20 replicate weights."""
    rng = np.random.default_rng(seed)
    if "total" in table.columns:
        rows = table.with_columns(person=pl.int_ranges("total")).explode("person")
        rows = rows.select("area", "period", count=(pl.col("person") < pl.col("count")).cast(int))
    else:
        rows = table.filter(pl.col("count") > 0).select(pl.exclude("count", "weighted").repeat_by("count").explode())
    weights = rng.lognormal(3, 0.7, rows.height)
    region = rng.integers(0, 4, rows.height)
    # The last stratum has one cluster.
    design = {"weight": weights, "region": region, "psu": rng.integers(0, 40, rows.height) * (region < 3)}
    replicates = {f"rep{k}": weights * rng.choice([0.5, 1.5], rows.height) for k in range(20)}
    return rows.with_columns(pl.Series(name, values) for name, values in (design | replicates).items())


def records(rows, **roles):
    return {"rows": rows, "records": True, "columns": {"weighted": "weight", **roles}}


def replicated(rows):
    return records(rows) | {"replicate_weights": {"columns": "rep*", "scale": 0.2}}


def published(survey, z=1.0):
    """The table as an office would give it, with the binomial errors of its true sample size."""
    size = pl.col("count").sum().over("area")
    error = (pl.col("count") * (1 - pl.col("count") / size)).sqrt()
    return survey.select(
        "area", "category", estimate=200 * pl.col("count"), error=200 * z * error, total=200 * size
    ).with_columns(pl.col("estimate").cast(pl.String))


def with_errors(rows, role="standard_error", **keys):
    return BASE | {"survey": {"rows": rows, "columns": {"weighted": "estimate", role: "error"}, **keys}}


PEOPLE, WAVES, SAMPLED = people(BASE["survey"]), people(TREND["survey"]), people(TABLE["samples"][0]["rows"])
CLUSTERED = {"cluster": "psu", "design_stratum": "region"}
HOUSEHOLDS = PEOPLE.select("area", "category").with_row_index("cluster").select(pl.all().repeat_by(3).explode())
PUBLISHED = published(BASE["survey"])
HIDDEN = setting(PUBLISHED, {"estimate": "-"}, area="001", category="c0")
TWO_HIDDEN = setting(HIDDEN, {"estimate": "-"}, area="001", category="c1")
SHARE = pl.col("count") / pl.col("total")

STUDIES = {
    "base": BASE,
    "weights": BASE | {"survey": records(PEOPLE)},
    "tiny_weights": BASE | {"survey": records(PEOPLE.with_columns(pl.col("weight") * 1e-7))},
    "clusters": BASE | {"survey": records(PEOPLE, **CLUSTERED)},
    "shuffled": BASE | {"survey": records(PEOPLE.sample(fraction=1, shuffle=True, seed=1), **CLUSTERED)},
    "recoded": BASE
    | {
        "survey": records(
            PEOPLE.with_columns(
                pl.when(pl.col("weight") > 20).then("area").otherwise(pl.col("area") + "b").alias("area")
            ),
            **CLUSTERED,
        )
        | {"recode": {"area": {code: [f"{code}b"] for code in PEOPLE["area"].unique()}}}
    },
    "replicates": BASE | {"survey": replicated(PEOPLE)},
    "trend_clusters": TREND | {"survey": records(WAVES, **CLUSTERED)},
    "trend_replicates": TREND | {"survey": replicated(WAVES)},
    "table_clusters": TABLE | {"samples": [records(SAMPLED, **CLUSTERED) | {"level": "district"}]},
    "households": BASE | {"survey": {"rows": HOUSEHOLDS, "records": True}},
    "household_table": BASE | {"survey": HOUSEHOLDS.unique().with_columns(count=3)},
    "told": BASE | {"survey": records(PEOPLE, **CLUSTERED), "design_effect": 2},
    "one_cluster_each": BASE | {"survey": records(PEOPLE.with_columns(psu="area"), cluster="psu")},
    "zero_weights": BASE
    | {"survey": records(pl.concat([PEOPLE, PEOPLE.filter(category="c2").with_columns(weight=0.0)]))},
    "weighted_table": composition(areas=200, fraction=0.002)
    | {
        "survey": people(composition(areas=200, fraction=0.002)["survey"])
        .group_by("area", "category")
        .agg(count=pl.len(), weighted=pl.col("weight").sum())
    },
    "errors": with_errors(PUBLISHED),
    "margins": with_errors(published(BASE["survey"], 1.6448536269514722), "margin_of_error", margin_confidence=0.9),
    "controlled": with_errors(setting(setting(PUBLISHED, {"error": 0.0}, category="c0"), {"error": 0.0}, area="002")),
    "bounded": with_errors(HIDDEN, marks={"-": None}),
    "two_bounded": with_errors(TWO_HIDDEN, marks={"-": None}),
    "unbounded": with_errors(HIDDEN.drop("total"), marks={"-": None}),
    "wrong_total": with_errors(HIDDEN.with_columns(pl.col("total") * 2), marks={"-": None}),
    "trend_errors": TREND
    | {
        "survey": {
            "rows": TREND["survey"].select(
                "area",
                "period",
                estimate=1e4 * SHARE,
                total=1e4,
                se=1e4 * (SHARE * (1 - SHARE) / pl.col("total")).sqrt(),
            ),
            "columns": {"weighted": "estimate", "weighted_total": "total", "standard_error": "se"},
        }
    },
    "trend": TREND,
    "trend_hidden": TREND
    | {"survey": {"rows": setting(TREND["survey"], {"count": -9}, area="003", period=2002), "marks": {"-9": None}}},
    "trend_without": TREND | {"survey": TREND["survey"].remove(area="003", period=2002)},
    "table": TABLE,
    "table_hidden": TABLE
    | {
        "samples": [
            {
                "level": "district",
                "rows": setting(
                    TABLE["samples"][0]["rows"], {"count": None}, district="district0", age="age0", job="job0"
                ),
                "marks": {"": None},
            }
        ]
    },
    "errors_of_shares": BASE | {"survey": BASE["survey"].with_columns(standard_error=0.02)},
    "empty_errors": BASE | {"survey": BASE["survey"].with_columns(standard_error=pl.lit("n/a"))},
    "wide_margins": BASE
    | {
        "survey": {
            "rows": PUBLISHED.pivot("category", index="area", values=["estimate", "error"]),
            "wide": "estimate_*",
            "columns": {"standard_error": "error_*"},
        }
    },
    "stray_margin": BASE | {"survey": BASE["survey"].with_columns(margin_of_error=5)},
    "unused": BASE
    | {"columns": {"matched": "m"}, "area_totals": {"rows": BASE["area_totals"], "columns": {"cluster": "area"}}},
    "everyone": BASE | {"survey": {"rows": BASE["truth"], "allow": "full_count"}, "areas": area_lookup(24)},
}

REFUSED = {
    "grossed_up": (
        BASE | {"survey": BASE["truth"].filter(pl.col("area") < "004").with_columns(moe=100)},
        ["large_sample", "margin_of_error", "allow: full_count"],
    ),
    "no_level": (with_errors(PUBLISHED, "margin_of_error"), ["invalid_setting", "margin_confidence"]),
    "negative_error": (with_errors(setting(PUBLISHED, {"error": -3.0}, area="002")), ["negative_count", '"error"']),
    "all_controlled": (with_errors(PUBLISHED.with_columns(error=0)), ["invalid_variance", "above zero"]),
    "errors_in_per_cent": (
        with_errors(PUBLISHED.with_columns(error=100 * pl.col("error") / pl.col("total"))),
        ["invalid_variance", "per cent"],
    ),
    "error_of_count": (
        BASE | {"survey": {"rows": PUBLISHED, "columns": {"count": "estimate", "standard_error": "error"}}},
        ["missing_column", "weighted"],
    ),
    "unmarked": (with_errors(HIDDEN), ["not_a_number", '{"-": null}']),
    "no_replicates": (
        BASE | {"survey": records(PEOPLE) | {"replicate_weights": {"columns": "pwgtp*", "scale": 0.05}}},
        ["missing_column", "pwgtp*"],
    ),
    "multipliers": (
        BASE | {"survey": replicated(PEOPLE.with_columns(pl.col("^rep.*$") / pl.col("weight")))},
        ["invalid_weights", "multipliers"],
    ),
    "unknown_total": (
        BASE
        | {"area_totals": {"rows": setting(BASE["area_totals"], {"count": None}, area="002"), "marks": {"": None}}},
        ["unknown_figure", "line 3"],
    ),
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    studies = STUDIES | {name: study for name, (study, _) in REFUSED.items()}
    return build_studies(tmp_path_factory.mktemp("designs"), on_one_stream(studies))


def in_r(path, design):
    """The survey package's shares and standard errors, by area and category."""
    need(shutil.which("Rscript") and not run("Rscript", "-e", "library(survey)").returncode, "R's survey package")
    script = f"""
        suppressMessages(library(survey)); options(survey.lonely.psu = "adjust", warn = -1)
        d <- read.csv("{path}", colClasses = c(area = "character"))
        design <- {design}
        for (label in unique(d$category)) {{
            found <- svyby(~yes, ~area, update(design, yes = as.numeric(category == label)), svymean)
            cat(paste(found$area, label, coef(found), SE(found), sep = ","), sep = "\\n")
        }}"""
    schema = {"area": pl.String, "category": pl.String, "share": pl.Float64, "error": pl.Float64}
    return pl.read_csv(io.StringIO(succeed("Rscript", "-e", script).stdout), has_header=False, schema=schema)


def assert_agrees(built, study, expected, **keys):
    for statistic, column in (("direct_share", "share"), ("direct_share_std_error", "error")):
        found = built.table("diagnostics", study, statistic=statistic, **keys).with_columns(
            pl.col("category").fill_null("1")
        )
        both = found.join(expected, on=["area", "category"])
        assert both.height == found.height > 20
        np.testing.assert_allclose(both["value"], both[column], rtol=1e-7, atol=1e-7)


def test_the_school_samples_agree_with_r(tmp_path):
    studies = {name: real_study("real_surveys.yml", name, "field_studies") | {"replicates": 0} for name in SCHOOLS}
    built = build_studies(tmp_path, studies)
    for name, design in SCHOOLS.items():
        assert_agrees(
            built, name, in_r(studies[name]["survey"]["file"], f"svydesign({design}, weights = ~weight, data = d)")
        )


IN_CLUSTERS = "svydesign(ids = ~psu, strata = ~region, nest = TRUE, weights = ~weight, data = d)"
REPLICATED = """svrepdesign(
    data = d, weights = ~weight, repweights = "rep[0-9]+", type = "other", scale = 0.2, rscales = 1, mse = TRUE
)"""
ONE_WAVE = WAVES.filter(period=2002).rename({"count": "category"})
CELLS = SAMPLED.with_columns(category=pl.concat_str("age", "job", separator=" | "))


@pytest.mark.parametrize(
    ("study", "rows", "design", "keys"),
    [
        ("weights", PEOPLE, "svydesign(ids = ~1, weights = ~weight, data = d)", {}),
        ("clusters", PEOPLE, IN_CLUSTERS, {}),
        ("replicates", PEOPLE, REPLICATED, {}),
        ("trend_clusters", ONE_WAVE, IN_CLUSTERS, {"period": 2002}),
        ("trend_replicates", ONE_WAVE, REPLICATED, {"period": 2002}),
        ("table_clusters", CELLS.rename({"district": "area"}), IN_CLUSTERS, {}),
    ],
    ids=["weights", "clusters", "replicates", "trend clusters", "trend replicates", "crosstab"],
)
def test_direct_standard_errors_agree_with_r(built, tmp_path, study, rows, design, keys):
    rows.write_csv(tmp_path / "d.csv")
    assert_agrees(built, study, in_r(tmp_path / "d.csv", design), **keys)


@pytest.mark.parametrize("study", REFUSED)
def test_bad_input_gets_one_message_that_names_the_fault(built, study):
    message = built.refusal(study)
    assert [part for part in REFUSED[study][1] if part not in message] == [], message


def sizes(built, study):
    return built.table("diagnostics", study, statistic="effective_size").drop_nulls("area")["value"]


def respondents(rows):
    return rows.group_by("area").len().sort("area")["len"]


@pytest.mark.parametrize("study", ["weights", "tiny_weights", "zero_weights"])
def test_weighted_records_have_kishs_size_within_each_area(built, study):
    kish = PEOPLE.group_by("area").agg(pl.col("weight").sum() ** 2 / (pl.col("weight") ** 2).sum()).sort("area")
    np.testing.assert_allclose(sizes(built, study), kish["weight"], rtol=1e-7)


def test_sample_size_stays_the_respondents_or_is_null(built):
    assert built.cells("clusters").filter(category="c0")["sample_size"].to_list() == respondents(PEOPLE).to_list()
    assert built.cells("errors")["sample_size"].count() == built.cells("trend_errors")["sample_size"].count() == 0


@pytest.mark.parametrize("study", ["households", "household_table"])
def test_three_who_answer_alike_count_as_one(built, study):
    np.testing.assert_allclose(sizes(built, study), respondents(PEOPLE), rtol=0.01)
    assert "design effect is 3.0" in built.done.stdout


@pytest.mark.parametrize("study", ["clusters", "replicates"])
def test_clusters_that_differ_only_by_chance_cost_little(built, study):
    # Replicates of 0.5 and 1.5 at a scale of 0.2 have the variance of independent records.
    np.testing.assert_allclose(sizes(built, study), sizes(built, "weights"), rtol=0.2)


def test_a_design_effect_that_is_set_is_the_whole_of_it(built):
    np.testing.assert_allclose(sizes(built, "told"), respondents(PEOPLE) / 2)
    assert built.parameter("told", "hierarchical", "dispersion")["value"] == 1


def test_areas_of_one_cluster_get_a_stated_correlation(built):
    assert "taken as 0.10" in built.messages("one_cluster_each", "few_clusters")
    np.testing.assert_allclose(1 / sizes(built, "one_cluster_each"), 0.1 + 0.9 / sizes(built, "weights"))


def test_a_weighted_table_shows_roughly_kishs_factor(built):
    # Log-normal weights have a factor of exp(variance of their logs).
    assert built.statistic("weighted_table", None, "design_effect") == pytest.approx(np.exp(0.7**2), rel=0.1)
    assert "its records" in built.messages("weighted_table", "unequal_weights")
    assert built.messages("base", "unequal_weights") == ""


@pytest.mark.parametrize(
    ("study", "like"),
    [
        ("errors", "base"),
        ("margins", "base"),
        ("stray_margin", "base"),
        ("errors_of_shares", "base"),
        ("empty_errors", "base"),
        ("wide_margins", "base"),
        ("trend_errors", "trend"),
        ("trend_hidden", "trend_without"),
        ("shuffled", "clusters"),
        ("recoded", "clusters"),
    ],
)
def test_other_forms_of_the_same_survey_give_the_same_figures(built, study, like):
    for column in ("share", "share_lower"):
        found, expected = (built.table("candidate_estimates", name)[column].drop_nulls() for name in (study, like))
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_an_error_of_zero_says_nothing_of_size(built):
    np.testing.assert_allclose(sizes(built, "controlled"), respondents(PEOPLE), rtol=1e-7)


def test_a_suppressed_cell_is_not_zero(built):
    def first(study, method):
        return built.cells(study, method)["share"][0]

    for method in ("hierarchical", "direct", "mixed_gspree"):
        assert first("bounded", method) == pytest.approx(first("errors", method), rel=1e-5)
        for study in ("two_bounded", "unbounded", "wrong_total"):
            assert first(study, method) == pytest.approx(first("errors", "hierarchical"), abs=0.06)
    assert built.cells("two_bounded", "direct")["share"][2] == pytest.approx(
        built.cells("errors", "direct")["share"][2]
    )
    assert built.table("diagnostics", "unbounded", statistic="direct_share", area="001").is_empty()
    assert "bound no unknown cell" in built.messages("wrong_total", "unknown_figure")
    assert built.table("diagnostics", "bounded", statistic="direct_share", area="001")["category"].to_list() == [
        "c1",
        "c2",
    ]
    assert first("table_hidden", "direct_district") > first("table", "direct_district") / 2


def test_what_is_not_used_is_named(built):
    message = built.messages("unused", "unused_setting")
    assert '"cluster"' in message
    assert '"matched"' in message
    assert "margin_confidence" in built.messages("stray_margin", "unused_setting")
    assert "far too small" in built.messages("errors_of_shares", "unused_setting")
    assert built.messages("clusters", "unused_setting") == ""


def test_a_source_that_counts_everyone_is_followed(built):
    assert (
        built.statistic("everyone", "hierarchical", "misallocated")
        < built.statistic("everyone", "spree", "misallocated") / 10
    )
    assert built.table("input_problems", "everyone").is_empty()
