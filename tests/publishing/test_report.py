import pytest
from support import browser
from support.builds import need, run, succeed
from support.readers import Reader


@pytest.fixture(scope="module")
def page(story, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    succeed("intercensal", "report", "--warehouse", story.changed.warehouse, "--out", path)
    need(browser.is_installed(), "Chromium or its driver")
    with browser.chromium() as page:
        browser.load(page, path.as_uri())
        yield page


def section(page, study):
    page.execute_script("location.hash = `study=${arguments[0]}`", study)
    found = page.find_element("css selector", f"section[data-study={study}]")
    browser.until(page, found.is_displayed)
    return found


def search(page, study, query):
    section(page, study)
    return [
        " ".join(row[key] for key in ("area", "stratum", "category", "estimate") if key in row)
        for row in Reader(page).search(query)
    ]


def test_the_page_loads_with_no_network_and_no_console_error(page):
    assert page.get_log("browser") == []
    assert page.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert page.execute_script(
        "return [...document.images].every(image => image.src.startsWith('data:') && image.naturalWidth > 0)"
    )


@pytest.mark.parametrize(
    ("study", "headings"),
    [
        (
            "people",
            [
                "Shares now and before",
                "How far the pattern has held",
                "How precise",
                "Errors against",
                "because the inputs changed",
            ],
        ),
        ("table", ["Estimated odds ratios by district", "True odds ratios", "rounded to whole people"]),
        ("path", ["The paths of some areas", "Errors against"]),
        (
            "missed",
            [
                "Do areas need their own effects?",
                "simulated censuses",
                "missed far more people",
                "The latest update could not be made",
            ],
        ),
    ],
)
def test_each_kind_has_its_papers_figures(page, study, headings):
    assert [heading for heading in headings if heading not in section(page, study).text] == []


def test_search_finds_rows_and_labels_stay_text(story, page):
    cell = story.changed.table("estimates", "people", area="003", stratum="s1", category="c0").row(0, named=True)
    found = search(page, "people", "003 S1 c0")
    assert len(found) == 1
    assert found[0].startswith(f"=1+1 (003) s1 c0 {cell['estimate']:,.0f} {cell['estimate_lower']:,.0f} to")
    assert search(page, "people", "alert(1)")[0].startswith("<script>alert(1)</script>")
    assert search(page, "people", "nowhere") == []
    assert page.get_log("browser") == []


def test_withheld_cells_are_not_in_the_page(story, page):
    hidden = story.changed.cells("guarded").sort("estimate").row(0, named=True)
    assert search(page, "guarded", f"{hidden['area']} {hidden['category']}") == []
    assert search(page, "guarded", f"{hidden['area']} c0") != []
    assert ["are withheld" in section(page, study).text for study in ("guarded", "people")] == [True, False]


def test_a_narrow_screen_needs_no_sideways_scrolling(page):
    page.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride", {"width": 380, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    )
    assert page.execute_script("return document.documentElement.scrollWidth") <= 380


def test_a_users_own_page_is_not_replaced(story, tmp_path):
    (tmp_path / "mine.html").write_text("mine")
    assert (
        run("intercensal", "report", "--warehouse", story.first.warehouse, "--out", tmp_path / "mine.html").returncode
        == 1
    )
