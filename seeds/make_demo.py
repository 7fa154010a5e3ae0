"""Writes the demo's seeds. Marrowland and all its figures are made up, from one random seed.

Only demo_tenure_by_car.csv and demo_tenure_national.csv are real: Table 1(a) of Simpson and Tranmer, from
the 1991 Census of England and Wales.
"""

import csv
import json
import sys
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.special import expit, softmax

COUNTIES = ["Eastmarch", "Highmoor", "Lakeland", "Saltcoast", "Westvale", "Woldshire"]
NAMES = [
    start + end
    for start, end in product(
        ["Ash", "Brack", "Elder", "Fen", "Gull", "Hazel"], ["bury", "combe", "ford", "holt", "mere", "wick"]
    )
]
CODES = [f"{number:03d}" for number in range(1, len(NAMES) + 1)]
COUNTY_OF = np.arange(len(CODES)) % len(COUNTIES)
TENURES, CARS = ["Owner-occupiers", "Privately rented", "Socially rented"], ["No car", "Car"]
PRINTED = {
    "England and Wales": [[4456806, 1367440, 6046785], [30389314, 2499284, 4206901]],
    "Bradford": [[75386, 16839, 56304], [268524, 15313, 18085]],
    "Isle of Wight": [[14256, 3775, 6822], [82895, 6093, 5760]],
}
# Each seed's header line and rows, by the name of its file.
Tables = dict[str, tuple[str, Iterable[Sequence[Any]]]]


def long(axes: Sequence[Sequence[Any]], *arrays: Any) -> list[tuple[Any, ...]]:
    """Return one row for each combination of the axes' labels, followed by each array's value for it."""
    values = zip(*(np.asarray(array).ravel().tolist() for array in arrays), strict=True)
    return [(*labels, *numbers) for labels, numbers in zip(product(*axes), values, strict=True)]


def languages(rng: np.random.Generator, people: Any) -> Tables:
    """Return the tables of the composition study.

    The census's pattern of languages fades by a tenth, and each county and district drifts a little.
    """
    axes = [CODES, ["0-15", "16+"], ["Marrish", "Coastal", "Upland", "Other"]]
    sizes = np.outer(people, [0.2, 0.8]).astype(int)
    pattern = rng.normal(0, [0.3, 1.0, 0.9, 0.4], (len(CODES), 1, 4))
    census = rng.multinomial((0.93 * sizes).astype(int), softmax(pattern + np.log([0.76, 0.12, 0.09, 0.03]), axis=-1))
    drift = rng.normal(0, 0.15, (len(COUNTIES), 1, 4))[COUNTY_OF] + rng.normal(0, [0.05, 0.2, 0.2, 0.25], pattern.shape)
    present = softmax(0.9 * pattern + drift + np.log([[0.64, 0.19, 0.09, 0.08], [0.72, 0.15, 0.08, 0.05]]), axis=-1)
    truth = rng.multinomial(sizes, present)
    survey = rng.binomial(truth, 0.01)
    schools = rng.binomial([truth[county == COUNTY_OF, 0].sum(axis=0) for county in range(len(COUNTIES))], 0.65)
    return {
        "language_census": ("district,age,language,count", long(axes, census)),
        "language_truth": ("district,age,language,count", long(axes, truth)),
        "population": ("district,age,count", long(axes[:2], sizes)),
        "language_survey": ("district,age,language,count,weighted", long(axes, survey, 100 * survey)),
        "language_schools": ("county,language,count", long([COUNTIES, axes[2]], schools)),
    }


def commuting(rng: np.random.Generator, people: Any) -> Tables:
    """Return the tables of the crosstab study: workers by sector and way of travel, and a 2% sample by county."""
    axes = [["Farming", "Industry", "Services"], ["Bus", "Car", "Foot"]]
    national = np.log([[0.02, 0.06, 0.07], [0.09, 0.2, 0.04], [0.16, 0.24, 0.12]])
    margins = rng.normal(0, 0.5, (len(CODES), 3, 1)) + rng.normal(0, 0.4, (len(CODES), 1, 3))
    local = rng.normal(0, 0.25, (len(COUNTIES), 3, 3))[COUNTY_OF] + rng.normal(0, 0.15, margins.shape)
    truth = rng.multinomial(people // 2, softmax((national + margins + local).reshape(len(CODES), -1), axis=-1))
    sample = rng.binomial([truth[county == COUNTY_OF].sum(axis=0) for county in range(len(COUNTIES))], 0.02)
    return {
        "commute_truth": ("district,sector,travel,count", long([CODES, *axes], truth)),
        "commute_sample": ("county,sector,travel,count", long([COUNTIES, *axes], sample)),
    }


def living_alone(rng: np.random.Generator, people: Any) -> Tables:
    """Return the tables of the trend study: households of one person, 2022 to 2030. The survey has no wave in 2026."""
    years = list(range(2022, 2031))
    steps = rng.normal(0, 0.07, (len(CODES), len(years))) + rng.normal(0.03, 0.04, len(years))
    chances = expit(rng.normal(-0.9, 0.3, (len(CODES), 1)) + steps.cumsum(axis=1) - steps[:, :1])
    households = np.outer(people / 2.4, 1.005 ** np.arange(len(years))).astype(int)
    alone, sampled = rng.binomial(households, chances), rng.binomial(households, 0.012)
    survey = long([CODES, years], rng.binomial(sampled, alone / households), sampled)
    return {
        "alone_truth": ("district,year,alone,households", long([CODES, years], alone, households)),
        "alone_census": ("district,year,alone,households", long([CODES, years[:1]], alone[:, 0], households[:, 0])),
        "alone_survey": ("district,year,alone,households", [row for row in survey if row[1] != 2026]),
    }


def undercount(rng: np.random.Generator, people: Any) -> Tables:
    """Return the tables of the coverage study. Young men are missed most, and the count fails in district 008."""
    axes = [CODES, ["easy", "hard"], [f"{sex} {age}" for sex in "FM" for age in ("0-19", "20-39", "40+")]]
    make_up = np.array([0.12, 0.13, 0.26, 0.12, 0.14, 0.23])
    truth = rng.multinomial(np.outer(people, [0.7, 0.3]).astype(int), make_up)
    missed = np.broadcast_to(np.outer([1, 2.5], [0.03, 0.04, 0.015, 0.03, 0.07, 0.02]), truth.shape).copy()
    missed[CODES.index("008")] += 0.12
    clusters = []
    for (area, code), (level, stratum), number in product(enumerate(CODES), enumerate(axes[1]), range(1, 4)):
        lost = missed[area, level]
        found = rng.poisson(150 * make_up * np.array([(1 - lost) * 0.9, (1 - lost) * 0.1, lost * 0.9]))
        clusters += long([[code], [stratum], [f"{code}-{stratum}-{number}"], axes[2]], *found)
    return {
        "coverage_truth": ("district,stratum,category,count", long(axes, truth)),
        "coverage_census": ("district,stratum,category,count", long(axes, rng.binomial(truth, 1 - missed))),
        "coverage_survey": ("district,stratum,cluster,category,matched,census_only,survey_only", clusters),
    }


def tenure(rng: np.random.Generator, people: Any) -> Tables:
    """Return the tables of the composition over time.

    Renting grows, and the survey always finds a few more owners than a census would.
    """
    years, tenures = list(range(2022, 2031)), ["Owned", "Private rent", "Social rent"]
    shape = (len(CODES), len(years), len(tenures))
    steps = rng.normal(0, 0.02, shape) + rng.normal([0, 0.03, -0.01], 0.02, (len(CODES), 1, 3))
    start = rng.normal(np.log([0.62, 0.2, 0.18]), 0.3, (len(CODES), 1, 3))
    chances = softmax(start + steps.cumsum(axis=1) - steps[:, :1], axis=-1)
    households = np.outer(people / 2.4, 1.005 ** np.arange(len(years))).astype(int)
    truth = np.round(chances * households[..., None]).astype(int)
    survey = rng.binomial(truth, 0.015 * np.array([1.06, 1, 1]))
    return {
        "tenure_census": ("district,tenure,count", long([CODES, tenures], truth[:, 0])),
        "tenure_survey": ("district,year,tenure,count", long([CODES, years, tenures], survey)),
        "tenure_truth": ("district,year,tenure,count", long([CODES, years, tenures], truth)),
        "households": ("district,year,count", long([CODES, years], truth.sum(axis=-1))),
    }


def five_years_on(rng: np.random.Generator, truth: Any) -> Tables:
    """Return the tables of the chained studies: the people of 2035 by age, and whether they work.

    `truth` has the rows of the people whom the census of 2030 should have counted.
    """
    axes, work = [CODES, ["0-19", "20-39", "40+"]], ["In work", "Not in work"]
    then = np.array([row[-1] for row in truth]).reshape(len(CODES), -1, 3).sum(axis=1)
    sizes = (then.sum(axis=1) * rng.lognormal(0.02, 0.02, len(CODES))).astype(int)
    now = rng.multinomial(sizes, softmax(np.log(then) + rng.normal([-0.04, 0, 0.05], 0.05, then.shape), axis=-1))
    chances = expit(rng.normal(0, 0.2, (len(CODES), 1)) + rng.normal([-2.2, 1.4, 0.2], 0.15, now.shape))
    working = rng.binomial(now, chances)
    table, survey = np.stack([working, now - working], axis=-1), rng.binomial(now, 0.02)
    sample = rng.binomial([table[county == COUNTY_OF].sum(axis=0) for county in range(len(COUNTIES))], 0.02)
    return {
        "age_survey": ("district,age,count,weighted", long(axes, survey, 50 * survey)),
        "work_truth": ("district,age,work,count", long([*axes, work], table)),
        "work_sample": ("county,age,work,count", long([COUNTIES, axes[1], work], sample)),
    }


def incomes(rng: np.random.Generator, people: Any) -> Tables:
    """Return the tables of the study of means: skewed household incomes, which follow house prices.

    The survey misses six districts.
    """
    prices = rng.normal(0, 0.3, len(CODES))
    means = 31_000 * np.exp(
        0.45 * prices + rng.normal(0, 0.05, len(COUNTIES))[COUNTY_OF] + rng.normal(0, 0.06, len(CODES))
    )
    households, sizes = (people / 2.4).astype(int), np.maximum(people // 900, 2) * (np.arange(len(CODES)) % 7 != 0)
    homes = np.repeat(np.arange(len(CODES)), sizes)
    values = (means[homes] * rng.lognormal(-0.18, 0.6, len(homes))).round(-1).astype(int)
    return {
        "income_survey": (
            "district,income,weight",
            zip(np.array(CODES)[homes], values, (households[homes] / sizes[homes]).round(), strict=True),
        ),
        "income_districts": (
            "district,households,house_price,income",
            long([CODES], households, (180_000 * np.exp(prices)).round(-3).astype(int), means.round().astype(int)),
        ),
    }


def boundaries(rng: np.random.Generator) -> dict[str, Any]:
    """Return the districts as GeoJSON: an island with a lake and an islet, in an empty part of the Atlantic.

    Each county is a cluster of districts.
    """
    angles = 2 * np.pi * COUNTY_OF / len(COUNTIES) + rng.uniform(-0.42, 0.42, len(CODES))
    radii = np.sqrt((np.arange(len(CODES)) // len(COUNTIES) + rng.uniform(0.3, 0.9, len(CODES))) / 6.6)
    towns = shapely.points(radii * np.cos(angles), radii * np.sin(angles))
    land = shapely.Point(0, 0).buffer(1, quad_segs=6) | shapely.Point(1.1, 0.5).buffer(0.09, quad_segs=2)
    land -= shapely.Point(-0.3, 0.25).buffer(0.07, quad_segs=2)
    cells = shapely.voronoi_polygons(shapely.multipoints(towns), extend_to=land, ordered=True)
    waves = [(size, rng.normal(0, 0.32 / size, (2, 2)), rng.uniform(0, 6, 2)) for size in 0.16 / 1.55 ** np.arange(7)]

    def bent(points: Any) -> Any:
        """Make straight borders wavy, and move the points to their longitudes and latitudes."""
        for size, directions, phases in waves:
            points = points + size * np.sin(points @ directions + phases)
        return (points * [0.9, 0.55] + [-38, 42]).round(3)

    shapes = shapely.transform(shapely.segmentize(shapely.intersection(shapely.get_parts(cells), land), 0.025), bent)
    features = [
        {"type": "Feature", "properties": {"district": code}, "geometry": shape.__geo_interface__}
        for code, shape in zip(CODES, shapes, strict=True)
    ]
    return {"type": "FeatureCollection", "features": features}


def write_seeds(folder: Path) -> None:
    rng = np.random.default_rng(2030)
    # The population of each district.
    people = rng.lognormal(10.5, 0.45, len(CODES)).astype(int)
    districts = ["Bradford", "Isle of Wight"]
    tables: Tables = {
        "districts": ("district,area_name,county", zip(CODES, NAMES, (COUNTIES[k] for k in COUNTY_OF), strict=True)),
        "tenure_by_car": (
            "area,car,tenure,count",
            long([districts, CARS, TENURES], [PRINTED[name] for name in districts]),
        ),
        "tenure_national": ("car,tenure,count", long([CARS, TENURES], PRINTED["England and Wales"])),
    }
    for study in (languages, commuting, living_alone, undercount, tenure):
        tables |= study(rng, people)
    tables |= five_years_on(np.random.default_rng(2035), tables["coverage_truth"][1])
    tables |= incomes(np.random.default_rng(2036), people)
    for name, (header, rows) in tables.items():
        with (folder / f"demo_{name}.csv").open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows([header.split(","), *rows])
    (folder / "demo_districts.geojson").write_text(json.dumps(boundaries(rng), separators=(",", ":")) + "\n")


if __name__ == "__main__":
    write_seeds(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
