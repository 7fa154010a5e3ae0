"""The report as its readers meet it, on a desktop and on a phone."""

import re
import sys
from pathlib import Path

import openpyxl
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from support.builds import need, query, succeed

AXE = Path(sys.prefix) / "axe/node_modules/axe-core/axe.min.js"
PEOPLE = "People at home"
# A profile of each sort: with withheld cells, a map of points, no shape, a mean, a second release, no map.
PROFILES = [
    ("guarded", "&area=001&category=c6"),
    ("path", "&area=009"),
    ("people", "&area=024"),
    ("income", "&area=003"),
    ("missed", "&area=001"),
    ("unplaced", "&area=002"),
    ("series", "&area=002"),
]


@pytest.fixture(params=[1280, 360])
def read(request, opener):
    return lambda study, address="": opener(study, address, request.param)


def cell(atlas, study, table="estimates", **keys):
    return atlas.table(table, study, **keys).row(0, named=True)


def test_a_profile_says_what_is_counted_of_how_many_when_how_sure_and_whether_it_changed(atlas, read):
    reader, keys = read("people", "&area=007&category=c1&stratum=s0"), {"area": "007", "stratum": "s0"}
    row, everyone = (
        cell(atlas, "people", category="c1", **keys),
        atlas.table("estimates", "people", **keys)["estimate"].sum(),
    )
    assert reader.part(".headline").text == (
        f"In 2030, Åland had an estimated {row['estimate']:,.0f} residents in the category “c1”, "
        f"out of {everyone:,.0f} in the stratum “s0”. That is {row['share']:.2%}."
    )
    assert f"between {row['estimate_lower']:,.0f} and {row['estimate_upper']:,.0f} (a 95% interval)" in reader.profile
    assert "Since the 2020 census, the share has changed by" in reader.profile
    assert (reader.part("h2").text, reader.texts(".lead")[0]) == (PEOPLE, "Who lives where.")
    assert "The national office" in reader.section.text


def test_a_mean_has_its_unit_its_interval_and_its_change(atlas, read):
    reader, row = read("income", "&area=003"), cell(atlas, "income", area="003")
    shown = re.fullmatch(r"The mean in 003 was an estimated ([\d.]+) crowns\.", reader.part(".headline").text)
    assert float(shown[1]) == pytest.approx(row["estimate"], abs=0.051)
    assert set(reader.sides) == {"Earlier figure", "Survey", "Estimate", "All areas"}
    assert "the mean has changed by" in reader.profile
    assert "%" not in reader.part(".legend").text


def test_words_for_readers_refit_nothing_and_reach_the_workbook_and_the_comments(atlas, tmp_path):
    assert atlas.table("releases", "path").select("release", "title").rows() == [(1, "In work")]
    assert "path: fitting" not in atlas.done.stdout + atlas.done.stderr
    for target in ("book.xlsx", "copy.duckdb"):
        succeed("intercensal", "publish", tmp_path / target, "--warehouse", atlas.warehouse, "--study", "people")
    notes = {value for row in openpyxl.load_workbook(tmp_path / "book.xlsx")["notes"].values for value in row}
    assert {PEOPLE, "Who lives where.", "residents", "The national office"} <= notes
    comment = "select comment from duckdb_columns() where (table_name, column_name) = ('study_people', 'estimate')"
    for database in (atlas.warehouse, tmp_path / "copy.duckdb"):
        assert query(database, comment).item().startswith(f"The estimate, in residents. {PEOPLE}. Who lives where.")


def test_readers_get_plain_words_and_the_builders_detail_is_folded_away(read):
    reader = read("missed", "&area=001")
    assert "missed far more people" in reader.part(".cautions").text
    assert "missed far more people here" in reader.profile
    assert re.findall(r"p = \d|local_fixed|logistic allows|area_name", reader.section.text) == []
    reader.part(".builder summary").send_keys(Keys.ENTER)
    assert "p = " in reader.part(".builder").text


def test_areas_with_only_codes_are_said_to_be_and_the_builder_is_told_what_to_do(read):
    reader = read("guarded")
    assert "may be by code alone" in reader.section.text
    assert "area_name" in reader.part(".builder").get_attribute("textContent")


def test_a_larger_area_is_found_with_its_own_interval_and_its_areas(atlas, read):
    reader, row = (
        read("people", "&category=c1"),
        cell(atlas, "people", "totals", area="zone1", category="c1", stratum=None),
    )
    reader.find("zone1")
    assert f"{row['estimate']:,.0f} residents" in reader.part(".headline").text
    assert f"between {row['estimate_lower']:,.0f} and" in reader.profile
    assert [row["area"][-4:-1] for row in reader.rows[1:]] == [f"{k:03d}" for k in range(2, 25, 3)]


def test_a_study_without_a_map_has_a_finder(read):
    reader = read("unplaced")
    reader.find("Place 013")
    assert reader.part(".profile h3").text == "Place 013 (013)"


def test_a_survey_share_of_zero_is_shown(read):
    assert read("people", "&area=012&category=c2&stratum=s0").sides["Survey"] == "0.00%"


def test_a_census_year_is_a_count_and_each_census_has_its_own_year(atlas, read):
    shares = atlas.table("estimates", "series", area="002", category="c0").sort("period")["share"]
    reader = read("series", "&area=002&category=c0&period=2014")
    assert "from the 2014 census itself" in reader.profile
    assert re.findall("estimated|own sample|respondents", reader.profile) == []
    assert {name: figure for name, figure in reader.sides.items() if "census" in name} == {
        "2011 census": f"{shares[0]:.2%}",
        "2014 census": f"{shares[3]:.2%}",
    }
    reader.pick(period="2012")
    assert ("estimated" in reader.profile, "2014 census" in reader.sides) == (True, False)


def test_an_undercount_is_never_the_colour_of_no_change_and_a_failure_stands_out(read):
    reader = read("missed")
    failed, *usual = (reader.colour(column + 0.1, 0.2) for column in range(6))
    assert failed not in usual
    assert "rgb(244, 241, 234)" not in usual


def test_a_search_matches_whole_labels_and_the_download_has_only_those(read, tmp_path):
    reader = read("missed")
    assert {row["category"] for row in reader.search("F young")} == {"F young"}
    assert {row["category"] for row in reader.download(tmp_path)} == {"F young"}
    reader = read("path")
    reader.part("[name=every_period]").send_keys(Keys.SPACE)
    assert [(row["area"][-5:], row["period"]) for row in reader.search("002")] == [
        ("(002)", str(k)) for k in range(2001, 2007)
    ]
    assert {row["period"] for row in reader.search("2002")} == {"2002"}


@pytest.mark.parametrize(
    ("study", "address", "notice"),
    [
        ("people", "&area=999", "no area “999”"),
        ("people", "&category=c9", "no category “c9”, so c0 is shown"),
        ("path", "&period=1999", "no period “1999”, so 2006 is shown"),
        ("nothing", "", "the study “nothing”"),
    ],
)
def test_a_link_that_does_not_fit_says_so(read, study, address, notice):
    assert notice in read(study, address).page.find_element("id", "unknown").text


def test_map_profile_table_and_address_move_together_and_back_and_forward_step_through_them(atlas, read):
    reader = read("path")
    reader.pick(period="2003", indicator="Change since the 2001 census")
    assert {row["period"] for row in reader.rows} == {"2003"}
    reader.part(".estimates tbody tr:nth-child(9) a").send_keys(Keys.ENTER)
    reader.until(lambda: "In 2003, 009 had" in reader.profile)
    assert reader.address == {"study": "path", "area": "009", "period": "2003", "show": "change"}
    assert reader.part(".legend b").text.endswith("2003")
    assert "(009)" in reader.part(".estimates [aria-current]").text
    for _ in range(3):
        reader.page.back()
    reader.until(lambda: reader.picked("period") == "2006")
    assert (reader.picked("indicator"), reader.rows[0]["period"], reader.texts(".headline")) == ("Share", "2006", [])
    reader.page.forward()
    reader.until(lambda: reader.rows[0]["period"] == "2003")


def test_one_study_is_shown_and_another_keeps_what_it_shares(read):
    reader = read("people", "&area=009&category=c2&show=count")
    reader.switch_to("In work")
    assert reader.address == {"study": "path", "area": "009", "period": "2006", "show": "count"}
    assert [section.is_displayed() for section in reader.page.find_elements("tag name", "section")].count(True) == 1
    assert reader.page.find_element("css selector", "nav [aria-current]").get_attribute("textContent") == "In work"
    reader.switch_to(PEOPLE)
    assert reader.picked("category") == "c2"


def test_the_table_and_its_download_have_the_sum_over_strata_and_the_change(atlas, read, tmp_path):
    reader, total = (
        read("people"),
        cell(atlas, "people", "totals", level="area", area="007", category="c0", stratum=None),
    )
    (shown,), (saved,) = reader.search("007"), reader.download(tmp_path)
    assert (shown["stratum"], shown["estimate"].split()[0]) == ("All", f"{total['estimate']:,.0f}")
    assert (saved["stratum"], int(saved["estimate"])) == ("All", round(total["estimate"]))
    lower, change, upper = (float(saved[f"change{end}"]) for end in ("_lower", "", "_upper"))
    assert (change - lower, upper - lower) == pytest.approx(
        (total["share"] - total["share_lower"], total["share_upper"] - total["share_lower"]), abs=2e-4
    )
    verdict = ("up", "Clear rise") if lower > 0 else ("down", "Clear fall") if upper < 0 else ("unclear", "Unclear")
    assert (saved["change_direction"], shown["verdict"]) == verdict


def test_a_profile_explains_the_figure_and_its_revision(atlas, read):
    keys = {"area": "003", "category": "c1", "stratum": "s1"}
    reader = read("people", "".join(f"&{key}={label}" for key, label in keys.items()))
    step, revised = (
        cell(atlas, "people", "explanations", step="own_sample", **keys),
        cell(atlas, "people", "revisions", **keys),
    )
    lines = [line.replace("\u2212", "-") for line in reader.texts(".steps tr")]
    assert any(line.startswith(f"Its own sample {step['contribution']:+,.0f} ") for line in lines)
    assert int(lines[-1].split()[-1].replace(",", "")) == pytest.approx(revised["change"], abs=4)
    assert abs(revised["change"]) > 20
    assert read("guarded", "&area=001").texts(".steps") == []


def test_the_section_for_a_board_has_the_method_its_references_each_check_and_the_limits(read):
    text = read("people").part(".evidence").text
    wanted = ["Hierarchical model", "Zhang", "Brown", "Check: bias", "Check: goodness of fit", "Check: overlap"]
    wanted += ["Check: calibration", "Cross-validation", "trusted half as much", "bias that the whole survey shares"]
    assert [phrase for phrase in wanted if phrase not in text] == []
    assert re.fullmatch(r"Hierarchical model 0\.\d+ .*", read("people").part(".methods .chosen").text)


def test_choosing_an_area_on_the_map_brings_its_profile_onto_the_screen(read):
    reader = read("people")
    assert reader.is_on_screen(".legend ul")
    reader.point(2.5, 2.5).click().perform()
    assert reader.is_on_screen(".headline")


def test_the_map_leaves_the_wheel_and_the_swipe_to_the_page(read):
    reader = read("people")
    reader.part("[aria-label='Zoom in']").click()
    canvas = reader.part("canvas")
    before = reader.page.execute_script("arguments[0].scrollIntoView(); return scrollY", canvas)
    ActionChains(reader.page).scroll_from_origin(ScrollOrigin.from_element(canvas), 0, -60).perform()
    reader.until(lambda: reader.page.execute_script("return scrollY") < before)
    assert canvas.value_of_css_property("touch-action") == "pan-y"


# The text of each element that passes the screen's edge, and each word of a heading that is on two lines.
MISFITS = """
const all = [...document.querySelectorAll("body *")], edge = document.documentElement.clientWidth + 1;
const shown = all.filter((node) => node.checkVisibility() && !node.closest("svg, select"));
const found = shown.filter((node) => node.getBoundingClientRect().right > edge).map((node) => node.textContent);
const headings = shown.filter((node) => node.matches("h1, h2, h3, h4, th, th button"));
for (const text of headings.flatMap((node) => [...node.childNodes])) {
  for (const word of text.nodeType === 3 ? text.data.matchAll(/\\w+/g) : []) {
    const range = new Range();
    range.setStart(text, word.index);
    range.setEnd(text, word.index + word[0].length);
    if (new Set([...range.getClientRects()].map(({top}) => Math.round(top / 8))).size > 1) found.push(word[0]);
  }
}
return found.slice(0, 5);
"""


@pytest.mark.parametrize(("study", "address"), PROFILES)
def test_nothing_is_cut_off_no_heading_breaks_in_a_word_and_axe_finds_no_serious_fault(read, study, address):
    reader = read(study, address)
    assert reader.is_on_screen(".headline")
    assert reader.page.execute_script(MISFITS) == []
    need(AXE.exists(), "axe-core, which make test installs with npm,")
    reader.page.execute_script(AXE.read_text())
    faults = reader.page.execute_async_script(
        "axe.run({resultTypes: ['violations']}).then((found) => arguments[0](found.violations))"
    )
    assert [
        (fault["id"], fault["nodes"][0]["html"]) for fault in faults if fault["impact"] in ("serious", "critical")
    ] == []


def test_the_keyboard_alone_finds_an_area_changes_the_category_and_closes_the_profile(read):
    reader = read("people")

    def tab_to(selector):
        for _ in range(40):
            if reader.page.execute_script("return document.activeElement.matches(arguments[0])", selector):
                return ActionChains(reader.page)
            ActionChains(reader.page).send_keys(Keys.TAB).perform()
        pytest.fail(f"The keyboard does not reach {selector}")

    tab_to(".finder input").send_keys(Keys.TAB, Keys.ARROW_DOWN).perform()
    assert reader.address["category"] == "c1"
    tab_to("canvas").send_keys(Keys.ARROW_UP, Keys.ENTER).perform()
    assert "“c1”" in reader.part(".headline").text
    tab_to(".profile button").send_keys(Keys.ENTER).perform()
    assert "area" not in reader.address
    tab_to(".estimates tbody a").send_keys(Keys.ENTER).perform()
    reader.until(lambda: reader.address.get("area") == "001")
