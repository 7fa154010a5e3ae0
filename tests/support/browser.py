"""Headless Chromium with no network, for the tests and the benchmark of the report."""

import os
import shutil
from contextlib import contextmanager

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.support.wait import WebDriverWait

QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1200,1000"
)


def is_installed():
    return shutil.which("chromium") and shutil.which("chromedriver")


@contextmanager
def chromium():
    """Start an offline browser that records its console's messages, and yield its Selenium driver."""
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in [*QUIET.split(), "--host-resolver-rules=MAP * ~NOTFOUND"]:
        options.add_argument(flag)
    # Chromium will not start as root with its sandbox.
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, Service(shutil.which("chromedriver"))) as browser:
        browser.set_network_conditions(offline=True, latency=0, throughput=0)
        yield browser


def until(browser, condition):
    """Wait up to a minute for `condition()` to be true, and return its value."""
    return WebDriverWait(browser, 60, poll_frequency=0.02).until(lambda _: condition())


def load(browser, address):
    """Open a report afresh, and wait until its script says that it is ready."""
    browser.get("about:blank")
    # Past fifty entries, Chromium drops the newest of those that no click made.
    browser.execute_cdp_cmd("Page.resetNavigationHistory", {})
    browser.get(address)
    until(browser, lambda: browser.execute_script("return 'ready' in document.body.dataset"))
