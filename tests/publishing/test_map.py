"""The report's map, profiles and table, driven as a reader would drive them."""

import base64
import gzip
import json
import re

import polars as pl
import pytest
from selenium.webdriver import Keys
from support import browser


@pytest.fixture
def read(opener):
    return opener


def cell(atlas, study="people", **keys):
    return atlas.table("estimates", study, **keys).row(0, named=True)


def share(row):
    return f"{row['share']:.2%} ({row['share_lower']:.2%} to {row['share_upper']:.2%})"


def test_the_page_opens_on_a_map_and_leads_to_each_study(read):
    reader = read(None)
    assert reader.part("canvas").rect["y"] < 400
    reader.switch_to("Unplaced")
    assert reader.address["study"] == "unplaced"


def test_hovering_shows_the_warehouses_figure_for_what_was_picked(atlas, read):
    reader, row = read("people"), cell(atlas, area="016", stratum="s1", category="c2")
    reader.pick(category="c2", stratum="s1")
    assert reader.hover(3.5, 2.5).splitlines() == ["016 (016)", share(row), f"Grade: {row['quality']}"]
    reader.pick(indicator="Count")
    assert f"{row['estimate']:,.0f} ({row['estimate_lower']:,.0f} to" in reader.hover(3.4, 2.5)
    reader.pick(indicator="Precision")
    assert f"CV {row['cv']:.1%}" in reader.hover(3.5, 2.5)


def test_each_area_has_the_colour_of_its_class_and_the_limits_are_round(atlas, read):
    reader = read("people")
    reader.pick(category="c1", stratum="s0")
    keys = reader.section.find_elements("css selector", ".legend li:has(i[style])")
    colours = [reader.page.execute_script("return arguments[0].firstChild.style.background", key) for key in keys]
    limits = [float(key.text.split("%")[0]) for key in keys[1:]]
    assert len(limits) >= 3
    assert all(limit % 1 == 0 for limit in limits)
    for number, value in enumerate(
        atlas.table("estimates", "people", stratum="s0", category="c1").sort("area")["share"][:23]
    ):
        found = reader.pixels(number % 6 + 0.08, number // 6 + 0.18)
        assert max(set(found), key=found.count) == colours[sum(round(100 * value, 2) >= limit for limit in limits)]


def test_holes_islands_and_an_area_without_a_shape(read):
    reader = read("people")
    assert [reader.hover(column, 1.5).split("\n")[0][-5:] for column in (1.1, 1.3, 1.5)] == ["(008)", "", "(001)"]
    assert reader.texts(".unplaced a") == ["024 (024)"]


def test_shapes_on_both_sides_of_the_180th_meridian_are_neighbours(read):
    reader = read("guarded")
    assert [reader.hover(column, 0.5).split("\n")[0] for column in (2.5, 3.5)] == ["003", "004"]


def test_clicking_shows_the_census_the_survey_the_estimate_and_the_larger_area(atlas, read):
    reader, keys = read("people"), {"stratum": "s0", "category": "c1"}
    reader.pick(**keys)
    reader.point(4.5, 1.5).click().perform()
    row, zone = (
        cell(atlas, area="011", **keys),
        atlas.table("totals", "people", area="zone1", **keys).row(0, named=True),
    )
    census = atlas.table("candidate_estimates", "people", method="census", area="011", **keys)["share"].item()
    survey = atlas.statistic("people", None, "direct_share", area="011", **keys)
    expected = {"2020 census": census, "Survey": survey, "Estimate": row["share"], "zone1": zone["share"]}
    assert reader.sides == {name: f"{value:.2%}" for name, value in expected.items()}
    text, weight = reader.part(".profile").text, atlas.statistic("people", "hierarchical", "survey_weight", area="011")
    assert f"between {row['estimate_lower']:,.0f} and {row['estimate_upper']:,.0f}" in text
    assert f"{row['sample_size']:.0f} respondents here. About {weight:.0%} of" in text
    assert f"{abs(100 * (row['share'] - census)):.2f} percentage points" in text
    assert ("could be no change" in text) == (row["share_lower"] < census < row["share_upper"])


def test_searching_by_keyboard_finds_an_area_and_its_link_leads_back(read):
    reader = read("people")
    reader.pick(category="c2")
    reader.part(".finder input").send_keys("aland", Keys.ENTER)
    profile, link = reader.part(".profile").text, reader.part(".profile .link a").get_attribute("href")
    assert "Åland (007)" in profile
    assert read("people", link[link.index("&") :]).part(".profile").text == profile


def test_dragging_zooming_and_keys_move_the_map(read):
    reader = read("people")
    reader.part("[aria-label='Zoom in']").click()
    browser.until(reader.page, lambda: "(016)" in reader.hover(4.6, 2.5) + reader.hover(4.5, 2.5))
    reader.point(3, 3).click_and_hold().perform()
    reader.point(1, 2).release().perform()
    reader.part("canvas").send_keys(Keys.ARROW_RIGHT, Keys.ENTER)
    assert reader.part(".profile h3").text == "017 (017)"


def test_a_trend_is_drawn_as_points_with_its_series_and_its_change(atlas, read):
    reader = read("path", "&area=009&period=2004")
    change = atlas.table("changes", "path", area="009", period=2004, since="census", level="area").row(0, named=True)
    assert f"{abs(100 * change['share_change']):.2f} percentage points" in reader.part(".profile").text
    assert len(reader.section.find_elements("css selector", ".profile svg[role=img] circle")) == 2 * 6
    reader.part("[aria-label='Show the whole map']").click()
    reader.part(".finder input").send_keys("010", Keys.ENTER)
    assert f"{cell(atlas, 'path', area='010', period=2004)['share']:.2%}" in reader.part(".sides").text


def test_a_study_without_places_has_profiles_from_its_table(atlas, read):
    reader = read("unplaced")
    reader.part(".estimates tbody a").click()
    row = cell(atlas, "unplaced", area="001", category="age0 | job0")
    browser.until(reader.page, lambda: f"an estimated {row['estimate']:,.0f} " in reader.part(".profile").text)
    assert reader.texts("canvas") == []


def test_names_stay_text_in_tooltips_and_profiles(read, hostile):
    reader = read("people")
    for number, name in enumerate(hostile):
        assert reader.hover(number + 0.5, 0.5).startswith(name)
        reader.point(number + 0.5, 0.5).click().perform()
        assert reader.part(".profile h3").text.startswith(name)


def test_the_table_filters_sorts_and_downloads_what_it_shows(atlas, read, tmp_path):
    reader = read("people")
    reader.pick(category="c1", stratum="s0")
    reader.press("estimate")
    rows = reader.download(tmp_path)
    expected = atlas.table("estimates", "people", category="c1", stratum="s0").sort("estimate", descending=True)
    assert [int(row["estimate"]) for row in rows] == [round(value) for value in expected["estimate"]]
    assert {row["area_name"] for row in rows if row["area"] == "003"} == {"'=1+1"}
    assert f"({expected['area'][0]})" in reader.texts(".estimates tbody tr")[0]


def test_a_withheld_area_is_dotted_and_has_no_figure(atlas, read):
    hidden = atlas.cells("guarded").filter(pl.col("estimate") < 300).row(0, named=True)
    reader, number = read("guarded"), int(hidden["area"]) - 1
    reader.pick(category=hidden["category"])
    assert "Withheld" in reader.texts(".legend li")
    assert set(reader.pixels(number % 6 + 0.4, number // 6 + 0.6)) == {"rgb(196, 196, 196)", "rgb(57, 66, 76)"}
    assert reader.hover(number % 6 + 0.5, number // 6 + 0.5) == f"{hidden['area']}\nWithheld"


def test_the_pages_data_and_warnings_hold_nothing_of_a_wholly_withheld_study(atlas, report):
    text = report.read_text()
    studies = [json.loads(script) for script in re.findall(r'<script type="application/json">(.*?)</script>', text)]
    (data,) = (study for study in studies if study["study"] == "hidden")
    assert {name for name, _, _ in data["layout"]} == {"parent_0", "parent_1", "rings", "points", "east", "south"}
    size = data["textBytes"] + sum(length * width for _, length, width in data["layout"])
    assert len(gzip.decompress(base64.b64decode(data["packed"]))) == size
    assert '"001"' in atlas.messages("hidden", "local_failure")
    text = text[text.index('data-study="hidden"') :].partition("</section>")[0]
    assert ("local_failure could state a figure" in text, "seems to have failed" in text) == (True, False)
    assert data["flagged"] == {}


def test_it_fits_a_phone_and_prints(read):
    reader = read("people", "&area=001", 360)
    try:
        assert reader.page.execute_script("return document.documentElement.scrollWidth") <= 360
        reader.page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
        shown = [reader.part(part).is_displayed() for part in ("canvas", ".legend", ".profile", ".zoom", ".filters")]
        assert shown == [True, True, True, False, False]
    finally:
        reader.page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
