"""What must hold for any study, tried on random small ones of every kind in one build."""

import numpy as np
import polars as pl
import pytest
from support import made_up
from support.builds import KEYS, build_studies, on_one_stream, query

SEEDS = range(5)
LABELS = [
    "area",
    "stratum",
    "category",
    "age",
    "job",
    "sex",
    "district",
    "estimation_area",
    "cluster",
    "category_group",
]


def random_study(kind, seed):
    rng = np.random.default_rng([seed, len(kind)])

    def between(low, high):
        return int(rng.integers(low, high + 1))

    shapes = {
        "composition": lambda: {
            "categories": between(2, 6),
            "strata": between(1, 3),
            "fraction": float(rng.choice([0.001, 0.01, 0.2])),
            "spread": float(rng.choice([0, 0.3])),
        },
        "crosstab": lambda: {"shape": tuple(rng.integers(2, 5, between(2, 3)).tolist())},
        "trend": lambda: {
            "periods": between(2, 8),
            "sampled": int(rng.choice([4, 30, 500])),
            "step": float(rng.choice([0, 0.2])),
        },
        "mean": lambda: {"transform": str(rng.choice(["none", "log"])), "roll_up": ["all"]},
        "coverage": lambda: {
            "clusters": between(1, 4),
            "failure": float(rng.choice([0, 0.2])),
            "estimation_areas": between(1, 3),
        },
    }
    return getattr(made_up, kind)(seed, areas=between(6, 30), **shapes[kind]())


def disguised(label):
    """A renaming that also changes the alphabetical order."""
    return "x" + label.encode().hex()[::-1]


def variants(study):
    return {
        "": study,
        "_shuffled": made_up.mapped(study, lambda frame: frame.sample(fraction=1, shuffle=True, seed=0)),
        "_renamed": made_up.mapped(
            study,
            lambda frame: frame.with_columns(
                pl.Series(name, map(disguised, frame[name])) for name in frame.columns if name in LABELS
            ),
        ),
    }


STUDIES = {
    f"{kind}_{seed}": random_study(kind, seed)
    for kind in ("composition", "crosstab", "trend", "coverage", "mean")
    for seed in SEEDS
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    every = {name + suffix: variant for name, study in STUDIES.items() for suffix, variant in variants(study).items()}
    result = build_studies(tmp_path_factory.mktemp("properties"), on_one_stream(every))
    assert result.done.returncode == 0, result.done.stdout
    return result


def test_no_public_table_holds_nan_or_infinity_and_intervals_are_ordered(built):
    for table in ("estimate_history", "total_history", "parameter_history", "diagnostic_history"):
        numbers = query(built.warehouse, f"from {table}").select(pl.col(pl.Float64))
        assert numbers.height > 0
        assert all(column.drop_nulls().is_finite().all() for column in numbers)
    for table in ("estimates", "totals"):
        wrong = (
            "not (estimate between estimate_lower and estimate_upper and share between share_lower and share_upper) "
            "or estimate_lower < 0"
        )
        assert query(built.warehouse, f"from {table} where {wrong}").is_empty()
    lacking = "from estimates where if(study like 'mean%', estimate_lower, share_lower) is null"
    assert query(built.warehouse, lacking).is_empty()


@pytest.mark.parametrize("name", [name for name, study in STUDIES.items() if study["kind"] == "mean"])
def test_the_mean_of_all_is_that_of_the_areas_weighted_by_their_people(built, name):
    expected = np.average(built.cells(name)["estimate"], weights=STUDIES[name]["area_totals"].sort("area")["count"])
    assert built.table("totals", name, level="all")["estimate"].item() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "name", [name for name, study in STUDIES.items() if study["kind"] in ("composition", "crosstab")]
)
def test_margins_are_met(built, name):
    study, cells = STUDIES[name], query(built.warehouse, f"from study_{name}")
    for margin in study.get("margins") or [study["area_totals"], study["category_totals"]]:
        keys = margin.columns[:-1]
        sums = margin.join(cells.group_by(keys).agg(pl.col("estimate").sum()), on=keys, how="left")
        np.testing.assert_allclose(sums["estimate"], sums["count"], rtol=1e-8)


@pytest.mark.parametrize("name", STUDIES)
def test_row_order_is_irrelevant(built, name):
    for table in ("candidate_estimates", "totals"):
        assert built.table(table, name).drop("study").equals(built.table(table, f"{name}_shuffled").drop("study"))


@pytest.mark.parametrize("name", STUDIES)
def test_renaming_labels_changes_no_point_estimate(built, name):
    def rename(label):
        return label and " | ".join(map(disguised, label.split(" | ")))

    plain = built.table("candidate_estimates", name)
    plain = plain.with_columns(
        pl.Series(key, [rename(label) for label in plain[key]], pl.String) for key in KEYS[:3]
    ).sort("method", *KEYS)
    renamed = built.table("candidate_estimates", f"{name}_renamed").sort("method", *KEYS)
    assert plain.select("method", "is_published", *KEYS).equals(renamed.select("method", "is_published", *KEYS))
    np.testing.assert_allclose(renamed["estimate"], plain["estimate"], rtol=1e-6)
