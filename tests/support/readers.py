"""Drives one study's section of an HTML report, as a reader would."""

import csv
from urllib.parse import parse_qsl

from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from support import browser

# Where a point of the grid is on the canvas, from its middle. The grid is 6 by 4, and fills 94% of the width or height.
OFFSET = """
const [canvas, column, row] = arguments, side = 0.94 * Math.min(canvas.clientWidth / 6, canvas.clientHeight / 4);
canvas.scrollIntoView({block: "center"});
return [Math.round((column - 3) * side), Math.round((2 - row) * side)];
"""
PIXELS = """
const [canvas, x, y] = arguments, grain = canvas.width / canvas.clientWidth;
const copy = new OffscreenCanvas(20, 20).getContext("2d");
copy.drawImage(canvas, -Math.round(canvas.width / 2 + x * grain), -Math.round(canvas.height / 2 + y * grain));
const {data} = copy.getImageData(0, 0, 20, 20);
return Array.from({length: 400}, (_, k) => `rgb(${data[4 * k]}, ${data[4 * k + 1]}, ${data[4 * k + 2]})`);
"""
ROWS = """
const cells = (row) => [...row.cells].map((cell) => [cell.dataset.name, cell.textContent]);
return [...arguments[0].querySelectorAll(".estimates tbody tr")].map((row) => Object.fromEntries(cells(row)));
"""


class Reader:
    """The study that is on show in a browser. Its map is a grid of 6 by 4 squares, addressed by column and row."""

    def __init__(self, page):
        self.page = page

    @property
    def section(self):
        return self.page.find_element("css selector", "section:not([hidden])")

    @property
    def address(self):
        """The settings after the # of the page's address, as a dict."""
        return dict(parse_qsl(self.page.current_url.partition("#")[2], keep_blank_values=True))

    @property
    def profile(self):
        """The text of the chosen area's profile."""
        return self.part(".profile").text

    @property
    def rows(self):
        """The rows of the table of estimates, each a dict of texts by column."""
        return self.page.execute_script(ROWS, self.section)

    @property
    def sides(self):
        """The figures that the profile sets side by side, by name."""
        rows = self.section.find_elements("css selector", ".sides tr")
        cells = ([cell.text for cell in row.find_elements("tag name", "td")] for row in rows)
        return {name: figure.split()[0] for name, _, figure in cells}

    def part(self, selector):
        """Return the first element of the study's section that matches a CSS selector."""
        return self.section.find_element("css selector", selector)

    def texts(self, selector):
        return [element.text for element in self.section.find_elements("css selector", selector)]

    def pick(self, **labels):
        """Choose an option in each named menu."""
        for name, label in labels.items():
            Select(self.part(f"select[name={name}]")).select_by_visible_text(label)

    def picked(self, name):
        """Return the text of a menu's chosen option."""
        return Select(self.part(f"select[name={name}]")).first_selected_option.text

    def find(self, words):
        """Type into the box that finds an area, and press Enter."""
        self.part(".finder input").send_keys(words, Keys.ENTER)

    def search(self, words):
        """Type into the table's filter, and return the rows that are left."""
        box = self.part(".filters > input")
        box.clear()
        box.send_keys(words)
        return self.rows

    def press(self, text):
        """Press the button with this text, by the keyboard."""
        self.section.find_element("xpath", f".//button[.='{text}']").send_keys(Keys.ENTER)

    def download(self, folder, name=None):
        """Download the table as a CSV file into the folder, and return its rows."""
        self.page.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(folder)})
        self.press("Download CSV")
        path = folder / (name or f"{self.section.get_attribute('data-study')}.csv")
        browser.until(self.page, path.exists)
        with path.open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    def switch_to(self, title):
        """Go to the study with this title, by the menu on a narrow screen and by its link on a wide one."""
        menu = self.page.find_element("css selector", "nav select")
        if menu.is_displayed():
            Select(menu).select_by_visible_text(title)
        else:
            self.page.find_element("link text", title).click()
        self.until(lambda: self.part("h2").text == title)

    def until(self, condition):
        browser.until(self.page, condition)

    def is_on_screen(self, selector):
        inside = "const {top} = arguments[0].getBoundingClientRect(); return top >= -1 && top < innerHeight - 20"
        return self.page.execute_script(inside, self.part(selector))

    def point(self, column, row):
        """Return actions that move the mouse to a point of the map. The caller performs them."""
        offset = self.page.execute_script(OFFSET, self.part("canvas"), column, row)
        return ActionChains(self.page, duration=0).move_to_element_with_offset(self.part("canvas"), *offset)

    def hover(self, column, row):
        """Move the mouse to a point of the map, and return the tooltip's text."""
        self.point(column, row).perform()
        return self.part(".tooltip").text

    def pixels(self, column, row):
        """Return the colours of the 20 by 20 pixels at a point of the map."""
        offset = self.page.execute_script(OFFSET, self.part("canvas"), column, row)
        return self.page.execute_script(PIXELS, self.part("canvas"), *offset)

    def colour(self, column, row):
        """Return the commonest colour at a point of the map."""
        found = self.pixels(column, row)
        return max(set(found), key=found.count)
