"""Times the spatial model beside GPBoost and mgcv, and whole builds of studies with places.

The model is fitted to 6,754 neighbourhoods, with two categories: White and the rest.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml
from builds import build, median, one_model
from measuring import SHARED, Row, Work, in_new_process, in_python, in_r, shared_studies

LSOA = SHARED / "field_studies" / "places_lsoa.yml"
FEATURES = ("is_seen", "zero_gap", "centred_interaction", "floored_interaction", "root_share", "growth", "contrast")


def rows(scratch: Path) -> Iterator[Row]:
    in_new_process(write_table, scratch)
    in_new_process(write_structure, scratch)
    ours = in_python("", fit, scratch)
    peers = {20: in_python("GPBoost", with_gpboost, scratch), 10: in_r("mgcv", "spatial", scratch)}
    errors = in_new_process(misallocated, scratch)
    for target, peer in peers.items():
        note = f"misallocates {errors['intercensal']:.2%} against {errors[peer.name]:.2%}"
        yield Row("Spatial model, 6,754 x 2", ours, [peer], at_least=target, note=note)
    bare, warehouse = [median(one_model(scratch) for _ in range(3))], scratch / "w.duckdb"
    whole = build(LSOA, warehouse)
    yield Row("Build places_lsoa.yml, 32,744 areas", whole, bare, at_most=20, note="memory target 2.5 GB")
    tenth = build(in_new_process(a_tenth, scratch), warehouse)
    yield Row("The same, against a tenth of its areas", whole, [replace(tenth, name="a tenth")], at_most=12)
    single, tenfold = (in_python(name, fit, scratch, copies) for name, copies in (("6,754 areas", 1), ("", 10)))
    yield Row("Spatial model, ten times the areas", tenfold, [single], at_most=12)


def write_table(scratch: Path) -> None:
    """Write areas.csv, which every library is given: coordinates in km, the district, the census, the growth and the
    sample.
    """
    import polars as pl
    from datasets import table

    rows = table("places/msoa_areas.csv.gz")
    for name, file in {"census": "census_2011", "sample": "survey_2021_simulated", "true": "census_2021"}.items():
        white = pl.col("count").filter(pl.col("ethnic_group") == "White").sum().alias(f"{name}_white")
        counts = table(f"england_neighbourhoods/msoa_{file}.csv.gz").group_by("area_code")
        rows = rows.join(counts.agg(white, pl.col("count").sum().alias(name)), on="area_code", how="left")
    rows.fill_null(0).sort("area_code").with_columns(
        x=111.2 * pl.col("longitude") * pl.col("latitude").radians().cos(),
        y=111.2 * pl.col("latitude"),
        logit=((pl.col("census_white") + 0.5) / (pl.col("census") - pl.col("census_white") + 0.5)).log(),
        growth=(pl.col("true") / pl.col("census")).log(),
    ).write_csv(scratch / "areas.csv")


def write_structure(scratch: Path) -> None:
    """Save the features that SQL derives for our fit, so that they are not timed. The peers are given theirs too."""
    import duckdb
    import numpy as np

    def table(name: str, **more: Any) -> dict[str, Any]:
        file = scratch / f"{name}.csv"
        duckdb.sql(f"""
            select
                area_code as area, unnest(['0', '1']) as category,
                unnest([{name}_white, "{name}" - {name}_white]) as count
            from '{scratch / "areas.csv"}'
        """).write_csv(str(file))
        return {"file": str(file), **more}

    study = {"kind": "composition", "proxies": [table("census")], "survey": table("sample"), "nesting": ["district"]}
    study |= {"areas": {"file": str(scratch / "areas.csv"), "columns": {"area": "area_code", "x": None, "y": None}}}
    study |= {"area_totals": table("true", sum_over="category"), "methods": ["spree"], "replicates": 0}
    (scratch / "structure.yml").write_text(yaml.safe_dump({"structure": study}))
    build(scratch / "structure.yml", scratch / "structure.duckdb")
    arrays = {}
    with duckdb.connect(scratch / "structure.duckdb", read_only=True) as connection:
        for model in ("structure", "area_features", "contrasts"):
            found = f"select schema_name from duckdb_columns() where table_name = 'int_composition__{model}'"
            schema = connection.sql(found).fetchall()[0][0]
            arrays |= connection.sql(f"from {schema}.int_composition__{model} order by category, area").fetchnumpy()
    np.savez(scratch / "structure", **{name: np.asarray(arrays[name]).reshape(1, 2, -1) for name in FEATURES})


def fit(scratch: Path, copies: int = 1) -> Work:
    """Prepare our fit, from arrays to saved logits.

    Further `copies` of the country lie beside it, each with a new sample.
    """
    import numpy as np
    import polars as pl
    from intercensal.kernels.composition.hierarchy import CompositionHierarchy
    from intercensal.kernels.composition.tables import CompositionSurvey, Tables
    from intercensal.kernels.composition.terms import CensusFeatures, Terms
    from intercensal.kernels.hierarchical.places import Places
    from threadpoolctl import threadpool_limits

    country = pl.read_csv(scratch / "areas.csv")
    rows = pl.concat(country.with_columns(pl.col("x") + 1000 * k, pl.col("district") + str(k)) for k in range(copies))
    census, counts, truth = (
        np.stack([rows[f"{name}_white"], rows[name] - rows[f"{name}_white"]])[None] * 1.0
        for name in ("census", "sample", "true")
    )
    counts[..., country.height :] = np.random.default_rng(0).binomial(truth[..., country.height :].astype(int), 0.004)
    areas, ones = np.arange(rows.height), np.ones((1, 1, rows.height))
    nowhere, filled = census < 0, np.maximum(census, 0.5)
    survey = CompositionSurvey(counts, np.ones((2, 1)), 250 * ones, ones, nowhere, nowhere)
    proxy = (np.log(filled)[None], np.log(filled[0]), census, filled / filled.sum(axis=1, keepdims=True), nowhere)
    totals = truth.sum(axis=1, keepdims=True), truth.sum(axis=2, keepdims=True)
    tables = Tables(*proxy, ~nowhere, *totals, False, [areas], survey)
    districts, points = np.unique(rows["district"], return_inverse=True)[1], rows.select("x", "y").to_numpy()
    *cells, root_share, growth, contrast = (
        np.tile(np.load(scratch / "structure.npz")[name], copies) for name in FEATURES
    )
    structure = CensusFeatures(*cells, root_share[0], growth[0, 0], {}, {"district": contrast})
    threadpool_limits(1)

    def work() -> None:
        terms = Terms(tables, structure, True, places=Places({"district": districts}, points))
        logs = CompositionHierarchy.fit(terms).parts[0].logs[0]
        if copies == 1:
            np.save(scratch / "intercensal", logs[0] - logs[1])

    return work


def with_gpboost(scratch: Path) -> Work:
    """Prepare GPBoost's fit of a binomial model with a Gaussian process, from arrays to saved logits."""
    import gpboost
    import numpy as np
    import polars as pl

    rows = pl.read_csv(scratch / "areas.csv")
    features = rows.select(pl.lit(1.0), "logit", "growth", both=pl.col("logit") * pl.col("growth")).to_numpy()
    points, sizes = rows.select("x", "y").to_numpy(), rows["sample"].to_numpy() * 1.0
    sampled = sizes > 0

    def work() -> None:
        model = gpboost.GPModel(
            gp_coords=points[sampled],
            cov_function="exponential",
            gp_approx="vecchia",
            likelihood="binomial_logit",
            weights=sizes[sampled],
        )
        model.fit(y=rows["sample_white"].to_numpy()[sampled] / sizes[sampled], X=features[sampled])
        np.save(
            scratch / "GPBoost", model.predict(gp_coords_pred=points, X_pred=features, predict_response=False)["mu"]
        )

    return work


def misallocated(scratch: Path) -> dict[str, float]:
    """Rake each library's saved logits to the true totals, and return the part of the people that it misallocates."""
    import numpy as np
    import polars as pl
    from intercensal import rake

    rows = pl.read_csv(scratch / "areas.csv")
    truth = np.column_stack([rows["true_white"], rows["true"] - rows["true_white"]])
    logits: dict[str, Any] = {name: np.load(scratch / f"{name}.npy") for name in ("intercensal", "GPBoost")}
    margins = {(0,): truth.sum(axis=1), (1,): truth.sum(axis=0)}
    return {
        name: np.abs(rake(np.exp(np.outer(values, [1, 0])), margins).table - truth).sum() / 2 / truth.sum()
        for name, values in (logits | {"mgcv": np.loadtxt(scratch / "mgcv.txt")}).items()
    }


def a_tenth(scratch: Path) -> Path:
    """Write the study of 32,744 areas for its first tenth of them, and return its file.

    Their coordinates are in `areas`, so it needs no boundaries.
    """
    import polars as pl

    study = shared_studies("field_studies", LSOA.name)["ethnicity_2021_lsoa_places"]
    kept = pl.read_csv(study["areas"]["file"])["area_code"].sort().head(3274)
    del study["boundaries"]
    other_inputs = [value for value in study.values() if isinstance(value, dict) and "file" in value]
    for given in [*study["proxies"], *other_inputs]:
        rows = pl.read_csv(given["file"], infer_schema=False).filter(pl.col("area_code").is_in(kept.implode()))
        given["file"] = str(scratch / Path(given["file"]).stem)
        rows.write_csv(given["file"])
    (scratch / "tenth.yml").write_text(yaml.safe_dump({"tenth": study}))
    return scratch / "tenth.yml"
