"""With `protect`, no withheld figure follows from the published rows, by a rank test that knows only those rows."""

import json

import numpy as np
import polars as pl
import pytest
import scipy.linalg
from support import made_up
from support.builds import Built, build_studies, query, real_study, succeed

AREAS = 12
LOOKUP = made_up.area_lookup(AREAS, zone=4, region=2, kind=3).with_columns(
    lone=pl.when(pl.col("area") == "001").then(pl.lit("alone")).otherwise(pl.lit("others"))
)
KEYS = ["level", "area", "stratum", "category", "period"]


def people(seed=0, **settings):
    return made_up.composition(seed, areas=AREAS, categories=4, methods=["spree"], **settings) | {"areas": LOOKUP}


def series():
    return people() | {"census_period": 2020, "period": 2022, "truth": None, "roll_up": "zone"}


# Each study, with the fraction of its cells that its rule withholds.
STUDIES = {
    "plain": (people(), 0.03),
    "nested": (people(1, roll_up=["zone", "region", "all"]), 0.1),
    "strata": (people(2, strata=3, roll_up=["zone", "all"]), 0.05),
    "dense": (people(3, strata=2, roll_up=["zone", "all"]), 0.9),
    "crossed": (people(4, strata=2, roll_up=["zone", "kind", "lone"]), 0.3),
    "zeros": (
        people(5, roll_up="zone", structural_zeros=[{"area": ["002", "007"], "category": "c3"}], survey=None),
        0.3,
    ),
    "series": (series(), 0.1),
    "table": (made_up.crosstab(areas=AREAS, roll_up=["district", "all"]), 0.1),
    "cube": (made_up.crosstab(areas=AREAS, shape=(2, 3, 2), roll_up="district"), 0.2),
    "trend": (made_up.trend(areas=AREAS, methods=["random_walk"]) | {"areas": LOOKUP, "roll_up": ["zone", "all"]}, 0.1),
    "coverage": (made_up.coverage(roll_up=["estimation_area", "all"]), 0.05),
}


def rule(study, part, **more):
    """Give the study a threshold that withholds this part of its cells."""
    counts = study["truth"] if study.get("truth") is not None else study["proxies"][0]["rows"]
    return study | {"disclosure": {"withhold_below": counts["count"].quantile(part) + 1, **more}}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("protection")
    studies = {name: rule(*arguments) for name, arguments in STUDIES.items()}
    studies |= {
        "rounded": rule(*STUDIES["strata"], round_to=5),
        "vague": people(roll_up="zone") | {"disclosure": {"withhold_cv_above": 0.25, "protect": True}},
        "open": rule(*STUDIES["plain"], protect=False),
        "no_rule": people(),
    }
    built = build_studies(folder, studies)
    assert built.done.returncode == 0, built.done.stdout
    succeed("intercensal", "publish", folder / "copy.duckdb", "--warehouse", built.warehouse)
    return built, Built(folder / "copy.duckdb", None)


def figures(built, study):
    return pl.concat([built.table("estimates", study), built.table("totals", study)], how="diagonal")


def determined(out, study, known=()):
    """The withheld figures that some combination of the published rows, their shares and the `known` sums gives."""
    every, shown = (figures(built, study) for built in out)
    cells = every.filter(pl.col("level").is_null())
    groups = {
        area: json.loads(text or "{}") for area, text in out[0].table("area_lookup", study)["area", "groups"].rows()
    }

    def sum_of(level, area, stratum, category, period):
        return np.array(
            [
                area == {None: cell_area, "area": cell_area, "all": "all", **groups[cell_area]}[level]
                and stratum in (None, cell_stratum)
                and (
                    category is None
                    or all(
                        a in ("*", b) for a, b in zip(category.split(" | "), cell_category.split(" | "), strict=True)
                    )
                )
                and period == cell_period
                for cell_area, cell_stratum, cell_category, cell_period in cells.select(KEYS[1:]).rows()
            ],
            dtype=float,
        )

    wholes = shown.filter(pl.col("share") > 0).drop_nulls("category").with_columns(category=None).select(KEYS).unique()
    equations = np.array([sum_of(*keys) for keys in (*shown.select(KEYS).rows(), *wholes.rows(), *known)])
    withheld = every.join(shown, on=KEYS, how="anti", nulls_equal=True).select(KEYS).rows()
    assert withheld
    free = scipy.linalg.null_space(equations)
    return [keys for keys in withheld if np.abs(sum_of(*keys) @ free).max(initial=0) < 1e-8]


@pytest.mark.parametrize("study", [*STUDIES, "rounded", "vague"])
def test_no_withheld_cell_or_total_is_determined(out, study):
    assert determined(out, study) == []


def test_without_protect_the_same_test_recovers_the_cells(out):
    assert len(determined(out, "open")) == out[0].cells("open").height - out[1].cells("open").height > 0


def test_nor_is_one_determined_with_the_margins_that_the_study_was_given(out):
    assert determined(out, "plain", [("all", "all", None, f"c{k}", None) for k in range(4)]) == []
    margins = [f"age{k} | *" for k in range(3)] + [f"* | job{k}" for k in range(4)]
    assert (
        determined(
            out, "table", [("area", area, None, margin, None) for area in made_up.codes(AREAS) for margin in margins]
        )
        == []
    )


def test_an_empty_cell_is_no_cover_for_one_with_people(out):
    empty = [(None, area, None, "c3", None) for area in ("002", "007")]
    limit = rule(*STUDIES["zeros"])["disclosure"]["withhold_below"]
    small = out[0].cells("zeros").filter(pl.col("estimate").is_between(0, limit, "none"))
    assert "002" in small["area"] or "007" in small["area"]
    assert {keys[1:4:2] for keys in determined(out, "zeros", empty)}.isdisjoint(small["area", "category"].rows())


def test_a_change_is_withheld_with_either_of_its_figures(out):
    shown = set(figures(out[1], "series").with_columns(pl.col("level").fill_null("area")).select(KEYS).rows())
    changes = out[1].table("changes", "series")
    assert changes.height
    for period in ("period", "from_period"):
        assert set(changes.select(*KEYS[:-1], period).rows()) <= shown


def test_england_withholds_at_most_two_and_a_half_times_as_many_cells(tmp_path):
    england = real_study("england_2011.yml", "ethnicity_2011") | {"methods": ["hierarchical"], "replicates": 0}
    rules = {"protected": {"withhold_below": 150}, "plain": {"withhold_below": 150, "protect": False}}
    built = build_studies(tmp_path, {name: england | {"disclosure": disclosure} for name, disclosure in rules.items()})
    protected, plain = (built.cells(name).height - built.table("published_estimates", name).height for name in rules)
    assert 0 < plain < protected <= 2.5 * plain


@pytest.mark.parametrize("table", ["estimates", "totals"])
def test_the_warehouses_published_views_are_what_a_target_gets(out, table):
    published = query(out[0].warehouse, f"from published_{table} order by all")
    assert published.equals(query(out[1].warehouse, f"from {table} order by all"))
    assert "no_rule" in published["study"]
