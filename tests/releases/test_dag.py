"""Every model of the DAG against its YAML, on one warehouse that holds studies of every kind."""

from collections import Counter

import duckdb
import numpy as np
import polars as pl
import pytest
import yaml
from intercensal.common import sql
from support import made_up, shapes
from support.builds import ROOT, build_studies, query
from support.made_up import summed

DECLARED = [model for path in (ROOT / "models").rglob("*.yml") for model in yaml.safe_load(path.read_text())["models"]]
MODELS = {model["name"]: model for model in DECLARED}
AREAS = 24
LOOKUP = made_up.area_lookup(AREAS, zone=6, region=2)
LOCATED = LOOKUP.with_columns(x=np.arange(AREAS) % 6, y=np.arange(AREAS) // 6)
PLACES = {"areas": LOCATED, "nesting": ["zone", "region"], "roll_up": ["zone", "all"]}
NUMBERS = LOOKUP.select("area", rent=np.arange(AREAS) % 5, jobs=np.arange(AREAS) % 7)
COVARIATES = {"rows": made_up.setting(NUMBERS, {"rent": None}, area="003"), "use": "*"}


def by_zone(frame):
    """An input that gives the frame's counts for zones in place of areas."""
    return {"level": "zone", "rows": summed(frame.join(LOOKUP.select("area", "zone"), on="area"), "area")}


def respondents(table):
    """One row for each person that a table counts, with a weight and a cluster."""
    people = table.select(pl.exclude("count", "weighted").repeat_by("count").explode()).drop_nulls()
    rng = np.random.default_rng(0)
    cluster = pl.concat_str("area", pl.Series(rng.integers(0, 4, people.height)))
    return {"records": True, "rows": people.with_columns(weighted=rng.uniform(20, 80, people.height), cluster=cluster)}


def compositions():
    stratified, plain = made_up.composition(strata=2), made_up.composition(methods=["spree", "hierarchical"])
    weights = np.random.default_rng(0).uniform(5, 100, plain["survey"].height)
    return {
        "strata": stratified
        | PLACES
        | {
            "proxies": [*stratified["proxies"], {"name": "schools"} | by_zone(summed(stratified["truth"], "stratum"))],
            "survey": respondents(stratified["survey"]),
            "category_totals": by_zone(stratified["truth"]),
            "covariates": COVARIATES,
        },
        "groups": stratified
        | {
            "areas": LOOKUP,
            "fit_by": "region",
            "truth": summed(stratified["truth"], "stratum"),
            "category_totals": None,
        },
        "warned": plain
        | PLACES
        | {
            "areas": made_up.setting(LOCATED, {"x": None, "y": None, "zone": None}, area="007"),
            "roll_up": "region",
            "survey": plain["survey"].with_columns(weighted=pl.col("count") * weights).remove(area="002"),
            "area_totals": plain["area_totals"].with_columns(pl.col("count") * 2),
            "category_totals": None,
        },
        "mapped": plain
        | {"boundaries": {"file": "map.json"}, "survey": plain["survey"].filter(pl.col("area") < "004")},
    }


def series():
    waves = {2011 + k: made_up.composition(strata=2, beta=1 - 0.05 * k) for k in range(4)}

    def dated(name):
        return pl.concat(wave[name].with_columns(period=period) for period, wave in waves.items())

    truth, totals = dated("truth"), dated("area_totals")
    study = {
        "kind": "composition",
        "census_period": 2011,
        "proxies": [truth.filter(period=2011), {"name": "schools", "rows": truth.filter(pl.col("period") > 2012)}],
        "survey": dated("survey"),
        "area_totals": totals.remove(period=2012),
        "category_totals": dated("category_totals").filter(pl.col("period") > 2012),
        "covariates": {"rows": summed(totals, "stratum").rename({"count": "size"}), "use": "size"},
        "truth": truth,
        "methods": ["spree", "hierarchical"],
        "replicates": 20,
    }
    return {
        "series": study | PLACES,
        "closed": study
        | {"closing_census": truth.filter(period=2014), "survey": dated("survey").with_columns(pl.col("period") - 1)},
    }


def other_kinds():
    table, trend, coverage = made_up.crosstab(shape=(2, 3, 2)), made_up.trend(areas=AREAS), made_up.coverage()
    return {
        "table": table | {"roll_up": "district", "samples": [*table["samples"], summed(table["truth"], "area")]},
        "initial": made_up.crosstab(samples=None, initial=summed(made_up.crosstab(seed=1)["truth"], "area")),
        "refused": table
        | {"margins": [by_zone(margin) for margin in table["margins"]], "areas": LOOKUP, "samples": None},
        "reviewed": made_up.crosstab(review=True, disclosure={"withhold_below": 50, "protect": True}),
        "guarded": made_up.crosstab(disclosure={"round_to": 5}),
        "trend": trend
        | PLACES
        | {"covariates": COVARIATES, "benchmarks": {"rows": trend["truth"], "sum_over": ["area"]}},
        "closed_trend": trend | {"closing_census": trend["truth"].filter(period=2005), "area_totals": None},
        "earlier": trend | {"methods": ["yearly"]},
        "chained": trend
        | {"area_totals": {"study": "earlier"}, "benchmarks": {"study": "earlier", "sum_over": "area"}},
        "mean": made_up.mean(areas=AREAS) | PLACES | {"covariates": COVARIATES},
        "coverage": coverage | {"roll_up": "all", "simulations": 20},
        "corrected": made_up.coverage(clusters=1, failure=0.2)
        | {
            "overcount": coverage["areas"].select("area", rate=0.02, standard_error=0.005),
            "dependence": pl.DataFrame({"odds_ratio": [1.5]}),
        },
    }


@pytest.fixture(scope="module")
def select(tmp_path_factory):
    """Queries the warehouse. Most private models hold only the studies that changed in the last run."""
    folder = tmp_path_factory.mktemp("dag")
    shapes.geojson(
        folder / "map.json", [(area, shapes.square(x, y)) for area, x, y in LOCATED["area", "x", "y"].rows()]
    )
    studies = compositions() | series() | other_kinds()
    # The last model exists only after a build that refused nothing, and a crosstab's own problems are all errors.
    # The study that another reads is built here, so that the second build has one run, in which all the rest change.
    first = build_studies(folder, {"earlier": studies.pop("earlier"), "table": studies["table"] | {"seed": 1}})
    assert first.done.returncode == 0, first.done.stdout
    built = build_studies(folder, studies)
    assert (
        query(built.warehouse, "select distinct study from input_problems where severity = 'error'").item() == "refused"
    )
    with duckdb.connect() as connection:
        # Private views name their database as the profile does.
        connection.execute(f"attach {sql.text(str(built.warehouse))} as warehouse (read_only); use warehouse")
        yield lambda text: pl.DataFrame(connection.sql(text).to_arrow_table())


def relation(name):
    return name if (ROOT / "models/releases/public" / f"{name}.sql").exists() else f"main_intercensal_work.{name}"


def test_every_model_is_declared_once_with_its_grain_and_every_column_described():
    files = [path.stem for path in (ROOT / "models").rglob("*") if path.suffix in (".sql", ".py")]
    assert Counter(model["name"] for model in DECLARED) == Counter(files)
    assert [name for name, model in MODELS.items() if "grain" not in model.get("config", {}).get("meta", {})] == []
    columns = [(name, column) for name, model in MODELS.items() for column in model["columns"]]
    assert [(name, column["name"]) for name, column in columns if not column.get("description")] == []


@pytest.mark.parametrize("name", sorted(MODELS))
def test_a_model_has_rows_and_no_two_share_its_grain(select, name):
    """Nulls count as equal. An empty grain allows one row."""
    grain = "".join(f'"{column}", ' for column in MODELS[name]["config"]["meta"]["grain"])
    found = select(f"select {grain} count(*) as copies from {relation(name)} group by all")
    assert found["copies"].sum() > 0, "No study here gives this model a row."
    assert found.filter(pl.col("copies") > 1).head(5).to_dicts() == []


@pytest.mark.parametrize("name", sorted(MODELS))
def test_a_models_described_columns_are_those_that_it_has(select, name):
    actual = select(f"describe {relation(name)}")["column_name"]
    assert sorted(column["name"] for column in MODELS[name]["columns"]) == sorted(actual)


def test_a_build_spends_no_statement_on_the_descriptions_of_private_columns(select):
    columns = select("select comment from duckdb_columns() where schema_name = 'main_intercensal_work'")
    assert columns["comment"].null_count() == columns.height > 0
