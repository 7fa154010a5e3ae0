"""Studies whose inputs are other studies: their figures, and the draws that pass from one to the next."""

import numpy as np
import polars as pl
import pytest
from support import made_up
from support.builds import build, build_studies, on_one_stream, query, shared
from support.made_up import summed

AREAS = 12
LOOKUP = made_up.area_lookup(AREAS, zone=4)
PEOPLE = made_up.composition(areas=AREAS, methods=["hierarchical"], replicates=100)
OPEN = PEOPLE | {"category_totals": None, "areas": LOOKUP, "roll_up": ["zone", "all"]}
TO_ZONE = {"area": {"rows": LOOKUP, "from": "area", "to": "zone"}}
COVERAGE = made_up.coverage(replicates=100, roll_up="all")
# The people of that coverage study, some years later.
LATER = summed(COVERAGE["truth"], "stratum")
CARRIED = {
    "kind": "composition",
    "proxies": [{"study": "corrected", "sum_over": "stratum"}],
    "survey": LATER.with_columns(count=pl.Series(np.random.default_rng(0).binomial(LATER["count"], 0.002))),
    "area_totals": summed(LATER, "category"),
    "methods": ["hierarchical"],
    "replicates": 100,
}
TREND = made_up.trend(areas=AREAS, methods=["hierarchical"], replicates=100)
TABLE = made_up.crosstab(areas=AREAS, replicates=100)
HALVES = pl.DataFrame({"old": ["c0", "c1", "c1", "c2"], "new": ["x", "x", "y", "y"], "part": [1.0, 0.25, 0.75, 1.0]})


def in_zones(frame):
    return {"rows": frame, "recode": TO_ZONE}


def crossed(*margins, **settings):
    return {"kind": "crosstab", "dimensions": ["one", "other"], "margins": list(margins)} | {
        "within_variance": 0.01,
        "replicates": 100,
        **settings,
    }


def margin(study, dimension, **more):
    return {"study": study, "columns": {dimension: "category"}, **more}


YES_OR_NO = PEOPLE["area_totals"].join(pl.DataFrame({"other": ["yes", "no"], "part": [0.3, 0.7]}), how="cross")
OTHER = YES_OR_NO.select("area", "other", count=pl.col("count") * pl.col("part"))
STUDIES = {
    # Written before the studies that it rests on.
    "split": crossed(margin("nested", "one"), OTHER, areas=LOOKUP, roll_up="zone"),
    "zones": {
        "kind": "composition",
        "columns": {"area": "zone", "category": "group"},
        "proxies": [
            in_zones(PEOPLE["proxies"][0]["rows"].rename({"category": "group"})) | {"columns": {"area": "area"}}
        ],
        "survey": in_zones(PEOPLE["survey"].rename({"category": "group"})) | {"columns": {"area": "area"}},
        "area_totals": in_zones(PEOPLE["area_totals"]) | {"columns": {"area": "area"}},
        "methods": ["hierarchical"],
        "roll_up": "all",
        "replicates": 100,
    },
    "nested": OPEN | {"category_totals": {"study": "zones", "level": "zone"}},
    "own_names": OPEN | {"category_totals": {"study": "zones", "level": "zone", "columns": {"category": "group"}}},
    "national": OPEN | {"category_totals": {"study": "zones", "sum_over": "zone"}, "replicates": 150},
    "people": OPEN,
    "by_group": OPEN | {"category_totals": {"study": "people", "level": "zone"}},
    "by_lookup": OPEN | {"category_totals": {"study": "people", "level": "zone", "recode": TO_ZONE}},
    "halves": crossed(
        margin("people", "one", recode={"one": {"rows": HALVES, "from": "old", "to": "new", "weight": "part"}}), OTHER
    ),
    "exact_totals": OPEN | {"area_totals": {"study": "people", "sum_over": "category"}},
    "corrected": COVERAGE,
    "grown": CARRIED | {"proxies": [LATER], "area_totals": {"study": "corrected", "sum_over": ["stratum", "category"]}},
    "both_totals": CARRIED
    | {
        "proxies": [LATER],
        "area_totals": {"study": "corrected", "sum_over": ["stratum", "category"]},
        "category_totals": {"study": "corrected", "sum_over": ["stratum", "area"]},
    },
    "carried": CARRIED,
    "second_proxy": OPEN | {"proxies": [PEOPLE["truth"].with_columns(count=100), {"study": "people"}]},
    "series": CARRIED | {"census_period": 2020, "period": 2023},
    "closed": CARRIED
    | {
        "proxies": [summed(COVERAGE["census"], "stratum")],
        "closing_census": {"study": "corrected", "sum_over": "stratum", "period": 2023},
        "census_period": 2020,
    },
    "twice_corrected": COVERAGE | {"census": {"study": "corrected"}},
    "uncertain_table": crossed(
        margin("corrected", "one", sum_over="stratum"),
        {"study": "corrected", "columns": {"other": "stratum"}, "sum_over": "category"},
    ),
    "table": TABLE,
    "from_table": {
        "kind": "crosstab",
        "dimensions": ["age", "job"],
        "margins": [{"study": "table", "filter": {"job": "job0"}, "sum_over": "job"}],
        "initial": {"study": "table"},
        "within_variance": 0.01,
    },
    "trend": TREND,
    "from_trend": TREND
    | {
        "area_totals": {"study": "trend"},
        "benchmarks": {"study": "trend", "sum_over": "area"},
        "covariates": {"study": "people", "filter": {"category": "c0"}, "use": "share"},
        "areas": {"study": "people"},
        "roll_up": ["zone", "all"],
    },
    "young": TREND
    | {
        "census": {"study": "corrected", "filter": {"category": "* young"}, "sum_over": ["stratum", "category"]},
        "area_totals": None,
        "census_period": 2001,
        "definition": "census",
        "truth": None,
    },
    "as_survey": PEOPLE | {"survey": {"study": "people"}, "truth": {"study": "people"}},
    "undrawn": OPEN | {"keep_draws": False},
    "from_undrawn": crossed(margin("undrawn", "one"), OTHER, roll_up="all", replicates=200),
    "certain": OPEN | {"replicates": 0},
    "from_certain": crossed(margin("certain", "one"), OTHER),
    "guarded": OPEN | {"disclosure": {"round_to": 5, "withhold_below": 50}},
    "weaker": crossed(margin("guarded", "one"), OTHER, disclosure={"round_to": 10, "withhold_below": 20}),
    "twins": crossed(margin("people", "one"), margin("guarded", "other")),
}
REFUSED = {
    "hen": (OPEN | {"category_totals": {"study": "egg"}}, 'circular_studies.*"hen" reads "egg", which reads "hen"'),
    "egg": (OPEN | {"category_totals": {"study": "hen"}}, "circular_studies"),
    "itself": (OPEN | {"truth": {"study": "itself"}}, 'circular_studies.*"itself" reads "itself"'),
    "misspelt": (OPEN | {"truth": {"study": "peple"}}, 'unknown_study.*Did you mean "people"'),
    "invalid": (OPEN | {"seed": -1}, "invalid_setting"),
    "unfit": (OPEN | {"category_totals": PEOPLE["category_totals"].with_columns(count=1)}, "totals_disagree"),
    "on_invalid": (OPEN | {"truth": {"study": "invalid"}}, r"study_unavailable.*\(study invalid\) was refused"),
    "on_unfit": (OPEN | {"truth": {"study": "unfit"}}, r"study_unavailable.*\(study unfit\) was refused"),
    "two_on": (OPEN | {"truth": {"study": "on_unfit"}}, r"study_unavailable.*\(study on_unfit\) was refused"),
    "on_circle": (OPEN | {"truth": {"study": "hen"}}, "study_unavailable"),
    "unsummed": (
        OPEN | {"category_totals": {"study": "people"}},
        r"duplicate_cell.*\(study people\) has 12 rows.*area",
    ),
    "no_counts": (TREND | {"area_totals": {"study": "young"}}, "missing_column.*shares but no counts"),
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    twins = on_one_stream({"own_names": STUDIES["own_names"]}, like="nested")
    twins |= on_one_stream({"by_group": STUDIES["by_group"]}, like="by_lookup")
    refused = {name: study for name, (study, _) in REFUSED.items()}
    return build_studies(tmp_path_factory.mktemp("chains"), STUDIES | twins | refused)


def drawn(built, study, *keys, where="true"):
    """The study's draws, added up by the keys, as (group, draw). A key may be SQL."""
    columns = "".join(f"{key} as k{number}, " for number, key in enumerate(keys))
    rows = query(
        built.warehouse,
        f"select {columns} draw, sum(value) as value from draws inner join area_lookup using (study, area) "
        f"where study = ? and {where} group by all order by all",
        study,
    )
    assert rows.height, built.table("input_problems", study)["message"].to_list()
    return rows["value"].to_numpy().reshape(-1, rows["draw"].max())


def assert_same_draws(later, earlier):
    """To a fiftieth of a standard deviation, and what raking leaves. They must vary for that to say anything."""
    spread = earlier.std(axis=1, keepdims=True)
    assert (spread > 1e-3 * earlier.mean(axis=1, keepdims=True)).all()
    assert (np.abs(later - earlier) < 0.02 * spread + 1e-3 * earlier).all()
    assert (
        np.corrcoef(*((draws - draws.mean(axis=1, keepdims=True)).ravel() for draws in (later, earlier)))[0, 1] > 0.99
    )


ZONE, FIRST = "groups ->> 'zone'", "split_part(category, ' | ', 1)"


@pytest.mark.parametrize("name", REFUSED)
def test_a_chain_that_cannot_be_built_is_refused_with_its_cause(built, name):
    assert pl.Series([built.refusal(name)]).str.contains(REFUSED[name][1]).item(), built.refusal(name)


def test_one_build_releases_every_study_of_every_chain_once(built):
    released = query(built.warehouse, "select study from releases")["study"]
    assert sorted(released) == sorted(STUDIES), built.done.stdout
    assert built.table("releases", "twins")["made_from"].item() == '{"guarded": 1, "people": 1}'
    assert built.table("releases", "people")["made_from"].item() is None


def test_small_areas_add_up_to_the_larger_ones_and_have_their_intervals(built):
    sums = built.table("totals", "nested", level="zone").drop_nulls("category").sort("area", "category")
    zones = built.cells("zones")
    assert sums["estimate"].to_list() == pytest.approx(zones["estimate"].to_list(), abs=1e-3)
    for end in ("estimate_lower", "estimate_upper"):
        assert ((sums[end] - zones[end]).abs() < 0.01 * (zones["estimate_upper"] - zones["estimate_lower"])).all()


def test_a_column_goes_by_its_own_name_or_by_its_role(built):
    assert built.cells("own_names").drop("study").equals(built.cells("nested").drop("study"))


def test_a_level_that_the_earlier_study_knows_needs_no_lookup(built):
    assert built.cells("by_group").drop("study").equals(built.cells("by_lookup").drop("study"))


@pytest.mark.parametrize(
    ("later", "earlier"),
    [
        (("nested", ZONE, "category"), ("zones", "area", "category")),
        (("by_group", ZONE, "category"), ("people", ZONE, "category")),
        (("split", ZONE, FIRST), ("zones", "area", "category")),
        (("grown", "area"), ("corrected", "area")),
        (("both_totals", "area"), ("corrected", "area")),
        (("both_totals", "category"), ("corrected", "category")),
        (("uncertain_table", "area", FIRST), ("corrected", "area", "category")),
        (("uncertain_table", "area", "split_part(category, ' | ', 2)"), ("corrected", "area", "stratum")),
        (("from_trend", "period"), ("trend", "period")),
    ],
    ids=lambda side: "-".join(side)[:24],
)
def test_replicate_r_meets_draw_r_of_its_totals(built, later, earlier):
    assert_same_draws(drawn(built, *later), drawn(built, *earlier))


def test_further_replicates_start_over_from_the_first_draw(built):
    earlier = drawn(built, "zones", "category")
    assert_same_draws(drawn(built, "national", "category"), np.hstack([earlier, earlier[:, :50]]))


def test_draws_are_filtered_and_split_as_the_figures_are(built):
    c0, c1, c2 = drawn(built, "people", "category", "area").reshape(3, AREAS, -1)
    assert_same_draws(drawn(built, "halves", FIRST, "area"), np.vstack([c0 + c1 / 4, 3 * c1 / 4 + c2]))
    of_job = drawn(built, "table", "area", FIRST, where="category like '%job0'")
    assert_same_draws(drawn(built, "from_table", "area", FIRST)[:, :100], of_job)


@pytest.mark.parametrize(("study", "period"), [("series", 2020), ("closed", 2023)])
def test_a_series_meets_draw_r_of_its_census(built, study, period):
    census = drawn(built, "corrected", "area", "category")
    assert_same_draws(drawn(built, study, "area", "category", where=f"period = {period}"), census)


def test_a_trend_takes_its_census_as_some_categories_out_of_all(built):
    young, everyone = (
        drawn(built, "corrected", "area", where=condition) for condition in ("category like '%young'", "true")
    )
    assert_same_draws(drawn(built, "young", "area", where="period = 2001"), young / everyone)
    cells = built.cells("corrected").group_by("area", maintain_order=True)
    shares = cells.agg(pl.col("estimate").filter(pl.col("category").str.ends_with("young")).sum() / pl.sum("estimate"))
    assert built.cells("young").filter(period=2001)["share"].to_list() == pytest.approx(shares["estimate"].to_list())


def correlation_of_shares(built, later, earlier):
    def errors(study):
        cells = drawn(built, study, "area", "category")
        cells = cells.reshape(AREAS, -1, cells.shape[1])
        logs = np.log(cells / cells.sum(axis=1, keepdims=True))
        logs -= logs.mean(axis=0)
        return (logs - logs.mean(axis=-1, keepdims=True)).ravel()

    return np.corrcoef(errors(later), errors(earlier))[0, 1], errors(earlier).std() / errors(later).std()


def test_a_census_that_is_too_high_in_a_draw_raises_the_later_cell_by_as_much(built):
    """With a slope of 1, the correlation is the ratio of the two spreads. A thin survey takes little of that away."""
    correlation, expected = correlation_of_shares(built, "carried", "corrected")
    assert correlation == pytest.approx(expected, abs=0.04)


def test_a_further_proxy_passes_its_errors_on(built):
    assert correlation_of_shares(built, "second_proxy", "people")[0] > 0.2


def test_a_census_that_is_corrected_again_keeps_its_first_errors(built):
    first, second = (drawn(built, study).ravel() for study in ("corrected", "twice_corrected"))
    assert np.corrcoef(first, second)[0, 1] == pytest.approx(0.5**0.5, abs=0.15)


def test_a_sum_that_was_exact_stays_exact(built):
    totals = built.table("totals", "exact_totals", level="area", category=None)
    assert totals["estimate"].to_list() == pytest.approx(PEOPLE["area_totals"]["count"].to_list())
    assert totals["estimate_rmse"].null_count() == AREAS
    assert built.table("totals", "split", level="area", category=None)["estimate_rmse"].null_count() == AREAS


def test_without_draws_the_published_errors_stand_in_with_a_warning(built):
    assert "keep_draws: false" in built.messages("from_undrawn", "no_draws")
    cells, overall = built.cells("undrawn"), built.table("totals", "undrawn", level="all").drop_nulls("category")
    for keys, earlier in ((("area", FIRST), cells), ((FIRST,), overall.sort("category"))):
        errors = drawn(built, "from_undrawn", *keys) - earlier["estimate"].to_numpy()[:, None]
        assert np.sqrt(np.mean(errors**2, axis=1)) == pytest.approx(earlier["estimate_rmse"].to_numpy(), rel=0.1)
    assert built.table("totals", "from_undrawn", level="area", category=None)["estimate_rmse"].null_count() == AREAS


def test_a_study_with_no_intervals_is_taken_as_exact_with_a_warning(built):
    assert "taken as exact" in built.messages("from_certain", "no_draws")


def test_a_study_serves_as_a_survey_as_truth_and_as_a_list_of_areas(built):
    surveyed = built.table("diagnostics", "as_survey", statistic="direct_share").sort("area", "category")
    assert surveyed["value"].to_list() == pytest.approx(built.cells("people")["share"].to_list())
    assert built.table("area_lookup", "from_trend")["groups"].equals(built.table("area_lookup", "people")["groups"])


def test_a_later_study_has_the_strictest_of_its_own_rule_and_those_that_it_reads(built):
    for study, step in (("weaker", 10), ("twins", 5)):
        shown = built.table("published_estimates", study).join(built.cells(study), on=["area", "category"])
        assert shown.height
        assert (shown["estimate"] % step == 0).all()
        assert shown["estimate_right"].min() >= 50


def test_only_a_study_that_reads_one_without_draws_is_warned(built):
    warned = "select study from input_problems where code in ('no_draws', 'waiting') order by all"
    assert query(built.warehouse, warned)["study"].to_list() == ["from_certain", "from_undrawn"]


def test_englands_neighbourhoods_add_up_to_its_districts_and_take_their_intervals(tmp_path):
    built = build(tmp_path, shared("field_studies", "chained.yml"))
    overall = built.table("totals", "districts", level="all")
    for level, larger in (("district", built.cells("districts")), ("all", overall.drop_nulls("category"))):
        sums = built.table("totals", "neighbourhoods", level=level).drop_nulls("category").sort("area", "category")
        larger = larger.sort("area", "category")
        assert (sums["estimate"] - larger["estimate"]).abs().max() < 0.01
        for end in ("estimate_lower", "estimate_upper"):
            assert (
                (sums[end] - larger[end]).abs() <= 0.1 * (larger["estimate_upper"] - larger["estimate_lower"])
            ).all()
    assert 0.92 <= built.statistic("neighbourhoods", "hierarchical", "interval_coverage", period=None) <= 0.99
