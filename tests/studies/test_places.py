"""Areas that learn from their groups, neighbours and covariates, on a made-up map and on real ones."""

import numpy as np
import polars as pl
import pytest
from scipy.special import softmax
from support import made_up, shapes
from support.builds import build_studies, on_one_stream, real_study, run

SIDE = 20
AREAS = SIDE**2
EAST, NORTH = np.indices((SIDE, SIDE)).reshape(2, -1)
LOOKUP = pl.DataFrame({"area": made_up.codes(AREAS), "district": EAST // 4 * 10 + NORTH // 4, "region": EAST // 4})
SLOPE = 0.2


def located(longitude=10.0, latitude=0.0):
    return LOOKUP.with_columns(longitude=(longitude + 0.1 * EAST + 180) % 360 - 180, latitude=latitude + 0.1 * NORTH)


def country():
    """The first category moves with its district, with a wave across the map, and with the covariate rent."""
    rng, axes = np.random.default_rng(0), {"area": made_up.codes(AREAS), "category": ["c0", "c1", "c2"]}
    pattern, rent = rng.normal(0, 0.5, (AREAS, 3)), rng.normal(0, 1, AREAS)
    change = rng.normal(0, 0.05, (AREAS, 3)) + rng.normal(0, 0.2, (50, 3))[LOOKUP["district"]]
    change[:, 0] += 0.3 * np.sin(EAST / 3 + NORTH / 5) + SLOPE * rent
    census, truth = (rng.multinomial(4000, softmax(logs, axis=1)) for logs in (pattern, pattern + change))
    actual = made_up.long(axes, count=truth)
    study = {
        "kind": "composition",
        "methods": ["spree", "hierarchical"],
        "proxies": [made_up.long(axes, count=census)],
        "survey": made_up.long(axes, count=rng.binomial(truth, 0.01)),
        "area_totals": made_up.summed(actual, "category"),
        "category_totals": made_up.summed(actual, "area"),
        "truth": actual,
        "replicates": 0,
    }
    return study, LOOKUP.select("area", rent=10 * rent + 50)


PLAIN, RENT = country()
TRUE_DISTRICTS = made_up.summed(PLAIN["truth"].join(LOOKUP.drop("region"), on="area"), "area")
NOISE = pl.DataFrame(np.random.default_rng(1).normal(size=(AREAS, 20))).with_columns(LOOKUP["area"])
SHUFFLED = located().drop("area").sample(fraction=1, shuffle=True, seed=0).with_columns(LOOKUP["area"])
NESTED = {"areas": LOOKUP, "nesting": ["district", "region"]}
BY_DISTRICT = {"areas": LOOKUP, "category_totals": {"rows": TRUE_DISTRICTS, "level": "district"}, "roll_up": "district"}
AWKWARD = made_up.setting(located().cast({"district": pl.String}), {"longitude": None, "district": None}, area="007")
AWKWARD = made_up.setting(AWKWARD, {"longitude": -60.0, "district": "island"}, area="008")
AWKWARD = made_up.setting(AWKWARD, {"longitude": 10.0, "latitude": 0.0}, area="002").filter(pl.col("area") != "009")
STUDIES = {
    "plain": {},
    "nested": NESTED,
    "located": {"areas": located()},
    "covariate": {"covariates": {"rows": RENT, "use": "rent"}},
    "all": NESTED
    | {"areas": located(), "covariates": {"rows": RENT, "use": "*"}, "roll_up": "district", "replicates": 100},
    "meridian": {"areas": located(179.05)},
    "shapes": {"boundaries": {"file": "map.json"}},
    "shuffled_coordinates": {"areas": SHUFFLED},
    "shuffled_groups": NESTED | {"areas": SHUFFLED.drop("longitude", "latitude")},
    "noise": {"covariates": {"rows": NOISE, "use": "column_*"}},
    "intervals": {"replicates": 100},
    "rolled_up": {"areas": LOOKUP, "roll_up": "district", "replicates": 100},
    "by_district": BY_DISTRICT | {"replicates": 20, "methods": None},
    "by_district_fixed": BY_DISTRICT | NESTED | {"replicates": 10, "bootstrap": {"population": "fixed"}},
    "awkward": NESTED
    | {
        "areas": AWKWARD,
        "covariates": {
            "rows": made_up.setting(RENT, {"rent": None}, area="003").with_columns(
                twice=2 * pl.col("rent"), flat=1, empty=None
            ),
            "use": "*",
        },
        "replicates": 20,
    },
    "one_point": {"areas": LOOKUP.with_columns(x=5, y=5), "fit_by": "region", "nesting": ["district", "region"]},
}
REFUSED = {
    "upside_down": (NESTED | {"nesting": ["region", "district"]}, ["not_nested", 'region "0"', '"1" (the area "005")']),
    "astray": (
        NESTED | {"areas": made_up.setting(LOOKUP, {"region": 4}, area="001")},
        ["not_nested", '"4" (the area "001")'],
    ),
    "no_areas": ({"nesting": "district"}, ["invalid_setting", "areas is missing"]),
    "lacks_district": (
        BY_DISTRICT
        | {"category_totals": {"rows": TRUE_DISTRICTS.filter(pl.col("district") != 11), "level": "district"}},
        ["missing_area", '"11"'],
    ),
    "wrong_district": (
        BY_DISTRICT
        | {
            "category_totals": {"rows": made_up.setting(TRUE_DISTRICTS, {"count": 5}, district=11), "level": "district"}
        },
        ["totals_disagree", 'adds to 15 for "11"'],
    ),
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("places")
    squares = [
        (area, shapes.square(x, y, 0.1)) for area, x, y in located().select("area", "longitude", "latitude").rows()
    ]
    shapes.geojson(folder / "map.json", squares)
    studies = STUDIES | {name: settings for name, (settings, _) in REFUSED.items()}
    strata = made_up.composition(areas=AREAS, strata=2, fraction=0.002, methods=["hierarchical"]) | NESTED
    trend = made_up.trend(areas=AREAS, sampled=10, methods=["hierarchical"]) | NESTED | {"areas": AWKWARD}
    others = {"strata": strata, "trend": trend, "no_census": trend | {"census": None}}
    return build_studies(folder, on_one_stream({name: PLAIN | changes for name, changes in studies.items()}) | others)


def error(built, study):
    return built.statistic(study, "hierarchical", "misallocated")


def test_each_term_helps_and_all_together_help_most(built):
    alone = [error(built, study) for study in ("nested", "located", "covariate")]
    assert max(alone) < 0.98 * error(built, "plain")
    assert error(built, "all") < 0.9 * min(alone)


@pytest.mark.parametrize("study", ["shuffled_coordinates", "shuffled_groups", "noise"])
def test_nonsense_does_no_harm(built, study):
    assert error(built, study) < 1.02 * error(built, "plain")


@pytest.mark.parametrize("study", ["meridian", "shapes"])
def test_only_distances_matter_however_they_are_given(built, study):
    np.testing.assert_allclose(built.cells(study)["estimate"], built.cells("located")["estimate"], rtol=1e-5)


def test_a_covariates_effect_is_found_in_its_own_units(built):
    found = built.parameter("all", "hierarchical", "coefficient", term="rent | c0")
    assert found["value"] == pytest.approx(SLOPE / 10 * 2 / 3, abs=3 * found["std_error"])
    assert found["std_error"] < found["value"] / 5


def test_every_term_has_its_variance_and_its_part_of_the_change(built, tmp_path):
    terms = set(built.table("parameters", "all", parameter="term_variance")["term"])
    assert terms >= {"nesting | district", "nesting | region", "spatial_fine", "near_neighbours", "covariate | rent"}
    parts = dict(built.table("diagnostics", "all", statistic="change_explained").select("term", "value").rows())
    assert sum(parts.values()) == pytest.approx(1)
    assert min(parts["covariates"], parts["nesting | district"]) > 0.1 > parts["census_pattern"]
    assert run("intercensal", "report", "--warehouse", built.warehouse, "--out", tmp_path / "r.html").returncode == 0
    assert "The sample in the same district" in (tmp_path / "r.html").read_text()


def districts(built, study, truth=TRUE_DISTRICTS):
    totals = built.table("totals", study, level="district")
    return totals.join(
        truth.select("category", "count", area=pl.col("district").cast(pl.String)), on=["area", "category"]
    )


def held(rows):
    return rows["count"].is_between(rows["estimate_lower"], rows["estimate_upper"]).mean()


@pytest.mark.parametrize("study", ["all", "rolled_up"])
def test_intervals_of_district_totals_hold_with_or_without_nesting(built, study):
    assert held(districts(built, study)) >= 0.88


def test_asking_for_totals_changes_no_cell(built):
    figures = ["estimate", "estimate_lower", "estimate_upper"]
    assert built.cells("rolled_up").select(figures).equals(built.cells("intervals").select(figures))


@pytest.mark.parametrize("study", ["by_district", "by_district_fixed"])
def test_areas_add_up_to_their_districts_totals(built, study):
    found = districts(built, study)
    np.testing.assert_allclose(found["estimate"], found["count"], rtol=1e-8)
    assert (found.height, built.statistic(study, "hierarchical", "failed_replicates")) == (75, 0)
    assert error(built, study) < error(built, "nested")


def test_spree_by_district_is_each_district_raked_alone(built):
    in_district = pl.col("area").is_in(LOOKUP.filter(district=11)["area"].implode())
    table = PLAIN["proxies"][0].filter(in_district)["count"].to_numpy().reshape(-1, 3) * 1.0
    for _ in range(200):
        table *= TRUE_DISTRICTS.filter(district=11).sort("category")["count"].to_numpy() / table.sum(axis=0)
        table *= 4000 / table.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(
        built.cells("by_district", "spree").filter(in_district)["estimate"], table.ravel(), rtol=1e-7
    )


def test_areas_without_a_place_or_a_group_are_named_and_estimated(built):
    for study in ("awkward", "trend"):
        warnings = built.messages(study, "no_place")
        assert 'no district for the area "007", "009"' in warnings
        assert 'no coordinates for the area "007", "009"' in warnings
    assert '"rent" for 1 of 400' in built.messages("awkward", "covariate_filled")
    assert all(name in built.messages("awkward", "covariate_unused") for name in ('"flat"', '"empty"'))
    assert error(built, "awkward") < 1.03 * error(built, "all")


@pytest.mark.parametrize("study", ["one_point", "strata", "trend", "no_census"])
def test_places_go_with_the_other_settings(built, study):
    assert (built.cells(study)["area"].n_unique(), built.messages(study, "not_settled")) == (AREAS, "")


@pytest.mark.parametrize("study", REFUSED)
def test_bad_input_is_refused_with_examples(built, study):
    assert [word for word in REFUSED[study][1] if word not in built.refusal(study)] == []


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    msoa, finland = (
        real_study("places.yml", name, "field_studies")
        for name in ("ethnicity_2021_msoa_places", "employment_1996_places")
    )
    studies = {
        "msoa": msoa | {"methods": ["hierarchical"], "roll_up": "district", "replicates": 60},
        "finland": finland | {"methods": ["random_walk", "hierarchical"]},
    }
    return build_studies(tmp_path_factory.mktemp("real_places"), studies), msoa


def test_englands_neighbourhoods_meet_their_targets(real):
    built, study = real
    assert error(built, "msoa") <= 0.0205
    assert 0.9 <= built.statistic("msoa", "hierarchical", "interval_coverage") <= 0.98
    assert built.table("diagnostics", "msoa", statistic="interval_coverage")["value"].min() >= 0.85
    truth = pl.read_csv(study["truth"]["file"]).join(pl.read_csv(study["areas"]["file"]), on="area_code")
    assert (
        held(districts(built, "msoa", truth.group_by("district", category="ethnic_group").agg(pl.col("count").sum())))
        >= 0.88
    )


def test_finlands_municipalities_gain_on_the_random_walk(real):
    ours, plain = (
        real[0].statistic("finland", method, "share_rmse", period=1996) for method in ("hierarchical", "random_walk")
    )
    assert ours <= 0.95 * plain
