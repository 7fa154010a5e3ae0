"""Studies that are told where their areas are: with each term in turn, with nonsense, and with real surveys."""

import json
from pathlib import Path

import numpy as np
import polars as pl
from measuring import SHARED, Study, shared_studies
from real_surveys import REAL, field_studies
from shapely.geometry import shape

PLACES = SHARED / "data" / "places"
_NOISY_COVARIATES = 20


def given() -> dict[str, Study]:
    """Return the studies with places in ../shared, each with totals for its largest groups."""
    return {
        name: _beside_plain(study) | {"roll_up": study["nesting"][-1:]}
        for name, study in shared_studies("field_studies", "places*.yml").items()
    }


def without(study: Study, *settings: str) -> Study:
    return {key: value for key, value in study.items() if key not in settings}


def term_by_term(name: str, study: Study, folder: Path) -> dict[str, Study]:
    """Return variants of a study, named "<study>.<step>".

    The first has no places, and each step adds a term. The study as given has them all, and is not among these.
    """
    unlocated = folder / f"{name}.areas.csv"
    _areas(study).drop("longitude", "latitude", strict=False).write_csv(unlocated)
    nested = without(study, "boundaries", "covariates") | {"areas": {"file": str(unlocated)}}
    steps = {"no places": without(nested, "nesting"), "nesting": nested}
    if "covariates" in study:
        steps["coordinates"] = without(study, "covariates", "boundaries")
    return {f"{name}.{step}": variant for step, variant in steps.items()}


def with_nonsense(name: str, study: Study, folder: Path, seed: int) -> dict[str, Study]:
    """Return variants of a study, named "<study>.<nonsense>", with shuffled places or with covariates of noise."""
    areas, rng = _areas(study), np.random.default_rng(seed)
    key, order = areas.columns[0], rng.permutation(areas.height)
    places = (
        areas.select("longitude", "latitude") if "longitude" in areas else _centres(study["boundaries"], areas[key])
    )
    noise = pl.DataFrame(rng.normal(size=(areas.height, _NOISY_COVARIATES))).with_columns(areas[key])
    tables = {
        "shuffled coordinates": places[order].with_columns(areas[key]),
        "shuffled groups": areas.select(study["nesting"])[order].with_columns(areas[key]),
        "covariates of noise": noise,
    }
    paths = {what: {"file": str(folder / f"{name}.{what}.{seed}")} for what in tables}
    for what, rows in tables.items():
        rows.write_parquet(paths[what]["file"])
    plain = without(study, "areas", "nesting", "boundaries", "covariates", "roll_up") | {"replicates": 0}
    return {
        f"{name}.shuffled coordinates": plain | {"areas": paths["shuffled coordinates"]},
        f"{name}.shuffled groups": plain | {"areas": paths["shuffled groups"], "nesting": study["nesting"]},
        f"{name}.covariates of noise": plain | {"covariates": paths["covariates of noise"] | {"use": "column_*"}},
    }


def real_with_places() -> dict[str, Study]:
    """Return the real surveys' studies with larger areas, boundaries or both, named "<study>.<what it has>".

    "<study>.plain" has neither.
    """
    real = field_studies()
    districts = {"boundaries": {"file": str(PLACES / "district_2021_boundaries.topojson"), "id": "area_code"}}
    counties = {"boundaries": {"file": str(PLACES / "us_counties_boundaries.topojson.gz"), "id": "id"}}

    def nested(name: str, level: str) -> Study:
        return {"areas": {"file": str(REAL / name / "areas.csv")}, "nesting": [level], "roll_up": [level]}

    regions, states, divisions = (
        nested("country_of_birth", "region"),
        nested("us_race", "state"),
        nested("us_tenure", "division"),
    )
    told = {
        "country_of_birth": {"regions": regions, "boundaries": districts, "both": regions | districts},
        "london_ethnicity": {"boundaries": districts},
        "us_race": {"states": states, "boundaries": counties, "both": states | counties},
        "us_tenure": {"divisions": divisions},
        "us_owners": {"divisions": without(divisions, "roll_up")},
    }
    return {
        f"{name}.{what}": _beside_plain(real[name]) | settings
        for name, ways in told.items()
        for what, settings in {"plain": {}, **ways}.items()
    }


def _beside_plain(study: Study) -> Study:
    """Return the study with two methods: the hierarchical one, and the plain one that it is compared with."""
    return study | {"methods": ["spree" if study["kind"] == "composition" else "random_walk", "hierarchical"]}


def _centres(boundaries: Study, labels: pl.Series) -> pl.DataFrame:
    """Return the longitude and latitude of each labelled area's centroid, from GeoJSON boundaries."""
    features = json.loads(Path(boundaries["file"]).read_text())["features"]
    centres = {
        feature["properties"][boundaries["id"]]: shape(feature["geometry"]).centroid.coords[0] for feature in features
    }
    return pl.DataFrame([centres[label] for label in labels], schema=["longitude", "latitude"], orient="row")


def _areas(study: Study) -> pl.DataFrame:
    return pl.read_csv(study["areas"]["file"], infer_schema=False)
