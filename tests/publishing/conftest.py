import polars as pl
import pytest
import shapely
from support import browser, made_up, shapes
from support.builds import build_studies, need, succeed
from support.made_up import codes
from support.readers import Reader


def metres(number):
    """Six columns and four rows of 10 km squares. 008 has a lake, 001 an island in it, and 024 no shape."""
    square = shapes.square(405_000 + 10_000 * (number % 6), 305_000 + 10_000 * (number // 6), 10_000)
    if number == 7:
        return square.difference(shapes.square(415_000, 315_000, 6_000))
    return shapely.union(square, shapes.square(415_000, 315_000, 2_000)) if number == 0 else square


def degrees(number):
    """The same grid in squares of one degree, with the 180th meridian between its third and fourth columns."""
    return shapes.square((357.5 + number % 6) % 360 - 180, 0.5 + number // 6)


def series():
    """From a census in 2011 to another in 2014."""
    waves = {2011 + k: made_up.composition(beta=1 - 0.05 * k) for k in range(4)}
    truth, survey, totals = (
        pl.concat(wave[name].with_columns(period=period) for period, wave in waves.items())
        for name in ("truth", "survey", "area_totals")
    )
    return {
        "kind": "composition",
        "census_period": 2011,
        "proxies": [truth.filter(period=2011)],
        "closing_census": truth.filter(period=2014),
        "survey": survey,
        "area_totals": totals,
        "methods": ["hierarchical"],
        "replicates": 20,
    }


@pytest.fixture(scope="session")
def atlas(tmp_path_factory, hostile):
    """Studies with places, built twice. Their files are then removed."""
    folder = tmp_path_factory.mktemp("atlas")
    shapes.zipped_shapefile(folder / "grid.zip", [(code, metres(k)) for k, code in enumerate(codes(23))], shapes.METRES)
    shapes.geojson(folder / "sea.json", [(code, degrees(k)) for k, code in enumerate(codes(24))])
    names = made_up.area_lookup(24, zone=3).with_columns(area_name=pl.Series([*hostile, "Åland", *codes(24)[7:]]))
    places = names.with_columns(longitude=20 + pl.int_range(24) % 6, latitude=pl.int_range(24) // 6)
    sea = {"boundaries": {"file": "sea.json"}}
    people = made_up.composition(strata=2, areas=24, period=2030, unit="residents", sources="The national office")
    people |= {"title": "People at home", "description": "Who lives where.", "areas": names, "roll_up": ["zone"]}
    people["proxies"][0]["name"] = "census_2020"
    # A table may leave out a cell that has no respondent.
    people |= {"survey": people["survey"].remove(area="012", category="c2"), "boundaries": {"file": "grid.zip"}}
    studies = {
        "people": people,
        "guarded": made_up.composition(
            categories=7, disclosure={"round_to": 5, "withhold_below": 300, "protect": False}
        )
        | sea,
        "path": made_up.trend(areas=24) | {"areas": places},
        "hidden": made_up.coverage(failure=0.2, disclosure={"withhold_below": 1e9}) | sea,
        "unplaced": made_up.crosstab(),
        "missed": made_up.coverage(areas=24, failure=0.12) | sea,
        "income": made_up.mean(areas=24, unit="crowns", roll_up=["all"]) | sea,
        "series": series(),
    }
    build_studies(folder, studies)
    more = made_up.setting(
        people["survey"], {"count": 150, "weighted": 7500.0}, area="003", stratum="s1", category="c1"
    )
    changes = {"guarded": {"seed": 1}, "path": {"title": "In work"}, "people": {"survey": more}}
    built = build_studies(folder, {name: study | changes.get(name, {}) for name, study in studies.items()})
    for path in set(folder.iterdir()) - {built.warehouse}:
        path.unlink()
    return built


@pytest.fixture(scope="session")
def report(atlas, tmp_path_factory):
    path = tmp_path_factory.mktemp("map") / "report.html"
    succeed("intercensal", "report", "--warehouse", atlas.warehouse, "--out", path)
    return path


@pytest.fixture(scope="module")
def chromium():
    need(browser.is_installed(), "Chromium or its driver")
    with browser.chromium() as started:
        yield started


@pytest.fixture
def opener(chromium, report):
    """Opens a study of the atlas's report, with more of an address, on a screen so many pixels wide."""

    def opened(study, address="", width=1280):
        screen = {"width": width, "height": 800 if width > 400 else 740, "deviceScaleFactor": 1, "mobile": False}
        chromium.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.load(chromium, report.as_uri() + (f"#study={study}{address}" if study else ""))
        return Reader(chromium)

    yield opened
    assert chromium.get_log("browser") == []
