"""Ways back to a withheld figure through another release, study or sample."""

import polars as pl
import pytest
from support import made_up
from support.builds import Built, build_studies, query, succeed
from support.made_up import setting

ZONES = made_up.area_lookup(12, zone=3)
ZONE = {"002", "005", "008", "011"}
PEOPLE = made_up.composition(2, areas=12, truth=None, category_totals=None, evidence=False)
PEOPLE |= {"areas": ZONES, "survey": PEOPLE["survey"].drop("weighted"), "roll_up": ["zone"]}
THIN = PEOPLE | {"survey": setting(PEOPLE["survey"], {"count": 2}, area="005")}
DIRECT = THIN | {"methods": ["direct", "spree"], "publish": "direct"}
RULED = PEOPLE | {"methods": ["spree", "gspree"], "publish": "spree", "disclosure": {"withhold_below": 3000}}
TO_ZONES = {"area": dict(ZONES.select("area", "zone").rows())}
TREND = made_up.trend(areas=12, periods=4)
CLOSING = TREND.pop("truth").filter(period=2004)
TABLE = made_up.crosstab(areas=8, shape=(2, 2), evidence=False)
SAMPLE = setting(TABLE.pop("truth").with_columns(pl.col("count") // 40 + 3), {"count": 1}, area="005")
STRATA = made_up.composition(areas=12, strata=2, truth=None, category_totals=None, methods=["spree"], evidence=False)
IMPOSSIBLE = {"stratum": "s0", "category": "c2"}

FIRST = {
    "other_method": DIRECT,
    "larger_sample": DIRECT,
    "rule_dropped": RULED,
    "own_totals": THIN | {"methods": ["gspree"]},
    "counties": {
        "kind": "composition",
        "proxies": [{"rows": PEOPLE["proxies"][0]["rows"], "recode": TO_ZONES}],
        **{name: {"rows": THIN[name], "recode": TO_ZONES} for name in ("survey", "area_totals")},
        "replicates": 20,
    },
    "districts": THIN | {"category_totals": {"study": "counties", "level": "zone"}},
    "levels": TABLE
    | {
        "samples": [
            {"level": "area", "rows": SAMPLE},
            {
                "level": "district",
                "rows": made_up.summed(SAMPLE.join(TABLE["areas"].drop("area_name"), on="area"), "area"),
            },
        ]
    },
    "closed": TREND
    | {
        "closing_census": setting(CLOSING, {"count": CLOSING.filter(area="003")["total"].item() - 2}, area="003"),
        "disclosure": {"withhold_below": 50},
    },
    "rounded": PEOPLE | {"disclosure": {"round_to": 10}},
    "shares": TREND
    | {
        "area_totals": None,
        "census": {"study": "rounded", "filter": {"category": "c2"}, "sum_over": "category"},
        "census_period": 2001,
        "definition": "census",
    },
    "impossible": STRATA
    | {
        "proxies": [setting(STRATA["proxies"][0]["rows"], {"count": 0}, **IMPOSSIBLE)],
        "survey": setting(STRATA["survey"].drop("weighted"), {"count": 0}, **IMPOSSIBLE),
        "structural_zeros": [IMPOSSIBLE],
        "disclosure": {"withhold_below": 5},
    },
    "source": RULED | {"disclosure": {"withhold_below": 20}},
    "reader": PEOPLE | {"proxies": [{"study": "source"}], "methods": ["spree"], "review": True},
}
SECOND = FIRST | {
    "other_method": DIRECT | {"methods": ["spree"], "publish": "spree"},
    "larger_sample": DIRECT | {"survey": PEOPLE["survey"]},
    "rule_dropped": RULED | {"disclosure": None, "publish": "gspree"},
    "source": FIRST["source"] | {"area_totals": setting(PEOPLE["area_totals"], {"count": 40.0}, area="001")},
}


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("routes")
    first = build_studies(folder, FIRST)
    assert first.done.returncode == 0, first.done.stdout
    succeed("intercensal", "approve", "reader", "--warehouse", first.warehouse)
    build_studies(folder, SECOND, options=["--publish", folder / "copy.duckdb"])
    return Built(folder / "copy.duckdb", None)


def with_direct_shares(copy, study):
    return set(copy.table("diagnostic_history", study, statistic="direct_share")["area"])


@pytest.mark.parametrize("study", ["other_method", "larger_sample"])
def test_no_later_release_shows_the_figure_that_covers_a_thin_sample(copy, study):
    shown = set(copy.table("estimate_history", study, method="direct")["area"]) | with_direct_shares(copy, study)
    assert "005" not in set(copy.table("estimate_history", study, release=1)["area"])
    assert len(ZONE - shown) > 1


def test_an_unpublished_method_does_not_bring_back_what_a_dropped_rule_withheld(copy):
    assert copy.table("estimate_history", "rule_dropped", method="spree")["estimate"].min() >= 3000


def test_a_thin_sample_is_never_the_only_one_missing_from_a_known_sum(copy):
    district = TABLE["areas"].filter(pl.col("district") == pl.col("district").filter(area="005").first())["area"]
    for study, place in {"own_totals": made_up.codes(12), "districts": ZONE, "levels": district}.items():
        missing = set(place) - with_direct_shares(copy, study)
        assert ("005" in missing, len(missing)) == (True, 2), study


def test_two_who_answer_no_in_a_closing_census_are_a_small_cell(copy):
    areas = set(copy.table("estimates", "closed", period=2004)["area"])
    assert ("003" in areas, len(areas) > 8) == (False, True)


def test_a_trend_without_counts_does_not_show_the_shares_that_its_source_rounds(copy):
    assert set(copy.table("estimates", "shares")["period"]) == {2002, 2003, 2004}


def test_a_structural_zero_takes_no_other_cell_with_it(copy):
    assert copy.table("estimates", "impossible").height == 12 * 5


def test_the_view_follows_what_a_new_release_of_a_source_withholds(copy):
    view = query(copy.warehouse.with_name("w.duckdb"), "from published_estimates where study = 'reader' order by all")
    assert view.equals(copy.table("estimates", "reader"))
    assert 0 < view.height < 36
