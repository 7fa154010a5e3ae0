"""Times the report on 32,744 neighbourhoods in Chromium, beside a page that draws the same shapes as plain SVG."""

import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from builds import build
from measuring import BIN, Measured, Row, as_command, shared_studies

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

# Runs the statement, and returns the milliseconds until its result is on the screen.
TIMED = """
const [done, start] = [arguments[0], performance.now()];
%s;
requestAnimationFrame(() => setTimeout(() => done(performance.now() - start)));
"""
RECOLOUR = (
    'const box = document.querySelector("select"); box.selectedIndex += 1; box.dispatchEvent(new Event("change"))'
)
RECOLOUR_SVG = (
    'for (const path of document.querySelectorAll("path")) path.style.fill = `rgb(0 0 ${255 * Math.random()})`'
)


def rows(scratch: Path) -> Iterator[Row]:
    from support.browser import chromium

    (name, study), *_ = shared_studies("field_studies", "places_lsoa.yml").items()
    (scratch / "s.yml").write_text(yaml.safe_dump({name: study}))
    build(scratch / "s.yml", warehouse := scratch / "w.duckdb")
    as_command("", BIN / "intercensal", "report", "--warehouse", warehouse, "--out", page := scratch / "report.html")
    with chromium() as browser:
        ours = timed(browser, "", page, ".legend li", RECOLOUR)
        peer = timed(browser, "SVG", as_svg(warehouse, scratch / "plain.html"), "path", RECOLOUR_SVG)
    yield Row("Show the map of 32,744 areas", ours[0], [peer[0]], note="targets 3 s and a file of 12 MB")
    yield Row("Recolour it", ours[1], [peer[1]], note="target 0.3 s")


def timed(browser: Any, name: str, page: Path, shown: str, recolour: str) -> list[Measured]:
    """Return the slowest of three loads of the page, and of three runs of the script `recolour`, with the file's size.

    A load ends when an element that matches the selector `shown` is on the screen.
    """
    from support.browser import until

    loads = []
    for _ in range(3):
        browser.get("about:blank")
        started = time.perf_counter()
        browser.get(page.as_uri())
        until(browser, lambda: browser.execute_script(f"return !!document.querySelector('{shown}')"))
        browser.execute_async_script(TIMED % "")
        loads.append(time.perf_counter() - started)
    recolours = [browser.execute_async_script(TIMED % recolour) / 1000 for _ in range(3)]
    return [Measured(name, max(seconds), page.stat().st_size / 2**20) for seconds in (loads, recolours)]


def as_svg(warehouse: Path, page: Path) -> Path:
    """Write a page that draws each of the warehouse's shapes as an SVG path."""
    import duckdb
    import shapely

    with duckdb.connect(warehouse, read_only=True) as connection:
        stored = connection.sql("select outline from main_intercensal_history.shapes").fetchall()
    shapes = shapely.from_wkb([outline for (outline,) in stored])
    west, south, east, north = shapely.total_bounds(shapes)
    paths = []
    for shape in shapes:
        rings = shapely.get_rings(shapely.get_parts(shape))
        paths.append("".join("M" + " ".join(f"{x:.4f} {-y:.4f}" for x, y in ring.coords) for ring in rings))
    box = f"{west} {-north} {east - west} {north - south}"
    page.write_text(f'<svg height="600" viewBox="{box}">' + "".join(f'<path d="{path}"/>' for path in paths) + "</svg>")
    return page
