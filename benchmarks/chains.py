"""Chains of studies, in which each reads the one before: their cost, and how often their intervals hold."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import yaml
from builds import build, median
from intercensal.settings import SURVEY_BIAS
from measuring import SHARED, Measured, Row, Scored, Study, shared_studies
from scipy.special import expit, softmax

COUNTRIES = 20
_AREAS, _GROUPS, _CLUSTERS = 60, 6, 3
_FOUND = ("matched", "census_only", "survey_only")
_HELD = """
select split_part(study, '_', 1) as step, split_part(study, '_', 2) as errors, avg(value) as mean
from diagnostics where statistic = 'interval_coverage' and category is null group by all
"""


def rows(scratch: Path) -> Iterator[Row]:
    chain, warehouse = SHARED / "field_studies" / "chained.yml", scratch / "w.duckdb"

    def one_after_another() -> Measured:
        """Build the chain's studies into one warehouse, with a command for each, and add up the times."""
        runs = []
        for name, study in shared_studies("field_studies", "chained.yml").items():
            (scratch / "one.yml").write_text(yaml.safe_dump({name: study}))
            runs.append(build(scratch / "one.yml", warehouse, fresh=not runs))
        return Measured("one by one", sum(run.seconds for run in runs), max(run.megabytes for run in runs))

    separately = median(one_after_another() for _ in range(3))
    yield Row("Build chained.yml", median(build(chain, warehouse) for _ in range(3)), [separately], at_most=1.2)


def simulated_chain(folder: Path, seed: int) -> dict[str, Study]:
    """Simulate a country, and return a chain of three studies of it.

    A census misses people, the population then changes, and each age group is split by work.
    """
    rng = np.random.default_rng(seed)
    codes, ages, work = [f"a{k:02d}" for k in range(_AREAS)], ["young", "middle", "older", "old"], ["yes", "no"]
    group_of = np.arange(_AREAS) % _GROUPS

    def saved(name: str, axes: dict[str, Any], **values: Any) -> dict[str, str]:
        """Write a CSV file with a row for each combination of the axes' labels, and return it as an input."""
        labels = pl.DataFrame(list(product(*axes.values())), schema=list(axes), orient="row")
        columns = (pl.Series(column, np.ravel(array)) for column, array in values.items())
        path = folder / f"{name}_{seed}.csv"
        labels.with_columns(columns).write_csv(path)
        return {"file": str(path)}

    cells, table = {"area": codes, "category": ages}, {"area": codes, "age": ages, "work": work}
    then = rng.multinomial(rng.integers(10_000, 40_000, _AREAS), softmax(rng.normal(0, 0.3, (_AREAS, 4)), axis=1))
    missed = expit(rng.normal([-2.2, -2.6, -3.2, -3.4], 0.2, then.shape) + rng.normal(0, 0.4, (_AREAS, 1)))
    chances = np.stack([0.9 * (1 - missed), 0.1 * (1 - missed), 0.9 * missed])
    found = rng.poisson(40 * np.repeat(chances[..., None], _CLUSTERS, axis=-1))
    names = [f"{area}-{number}" for area, _, number in product(codes, ages, range(_CLUSTERS))]
    clusters = saved(
        "clusters", cells | {"number": range(_CLUSTERS)}, cluster=names, **dict(zip(_FOUND, found, strict=True))
    )
    sizes = (then.sum(axis=1) * rng.lognormal(0.03, 0.03, _AREAS)).astype(int)
    now = rng.multinomial(sizes, softmax(np.log(then) + rng.normal([-0.1, 0, 0.05, 0.1], 0.1, then.shape), axis=1))
    odds = rng.normal([-1, 1.5, 1, -1.5], 0.1, now.shape) + rng.normal(0, 0.1, (_GROUPS, 4))[group_of]
    working = rng.binomial(now, expit(odds + rng.normal(0, 0.2, (_AREAS, 1))))
    both, survey = np.stack([working, now - working], axis=-1), rng.binomial(now, 0.01)
    truth = saved("truth", table, count=both)
    return {
        "coverage": {
            "kind": "coverage",
            "areas": saved("areas", {"area": codes}, estimation_area=group_of),
            "census": saved("census", cells, count=rng.binomial(then, 1 - missed)),
            "survey": clusters,
            "truth": saved("then", cells, count=then),
        },
        "composition": {
            "kind": "composition",
            "proxies": [{"study": "coverage"}],
            "survey": saved("survey", cells, count=survey, weighted=100 * survey),
            "area_totals": saved("people", {"area": codes}, count=sizes),
            "methods": ["hierarchical"],
            "truth": saved("now", cells, count=now),
        },
        "crosstab": {
            "kind": "crosstab",
            "dimensions": ["age", "work"],
            "margins": [{"study": "composition", "columns": {"age": "category"}}, truth | {"sum_over": "age"}],
            "samples": [saved("sample", table, count=rng.binomial(both, 0.02)) | {"level": "area"}],
            "truth": truth,
        },
    }


def print_held(folder: Path, scored: Scored) -> None:
    """Print the part of the true cells in their intervals, at each step of the simulated chains and a real one."""
    print("\n| `survey_bias` | Coverage | Composition | Crosstab | Crosstab, earlier steps taken as exact |")
    print("|---" * 5 + "|")
    for bias in (0, SURVEY_BIAS):
        held = {(row["step"], row["errors"]): row["mean"] for row in scored(_chains(folder, bias), folder, _HELD)}
        steps = [*product(("coverage", "composition", "crosstab"), ["passed"]), ("crosstab", "exact")]
        print(f"| {bias} |", " | ".join(f"{held[step]:.1%}" for step in steps), "|")
    real = scored(shared_studies("field_studies", "chained.yml"), folder, _HELD)
    print("\nchained.yml:", ", ".join(f"{row['step']} {row['mean']:.1%}" for row in real))


def _chains(folder: Path, survey_bias: float) -> dict[str, Study]:
    """Return each country's chain twice, with studies named "<step>_<errors>_<seed>".

    Where errors are "passed", each step passes its draws on. Where they are "exact", the first two steps have no
    replicates, so the next takes them as exact.
    """
    studies: dict[str, Study] = {}
    for seed, errors in product(range(COUNTRIES), ("passed", "exact")):
        chain = simulated_chain(folder, seed)
        chain["composition"]["survey_bias"] = survey_bias
        text = yaml.safe_dump(chain)
        for step in ("coverage", "composition"):
            text = text.replace(f"study: {step}", f"study: {step}_{errors}_{seed}")
        for step, study in yaml.safe_load(text).items():
            replicates = 0 if errors == "exact" and step != "crosstab" else 200
            studies[f"{step}_{errors}_{seed}"] = study | {"replicates": replicates}
    return studies
