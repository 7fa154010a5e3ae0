"""Times compositions of 300 areas and many categories, with the default methods, in CPU seconds."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import yaml
from builds import build
from measuring import SHARED, Measured, Row, in_new_process

_AREAS = 300


def rows(scratch: Path) -> Iterator[Row]:
    def built(study: Path, name: str = "") -> Measured:
        run = build(study, scratch / "w.duckdb")
        return replace(run, name=name, seconds=run.cpu_seconds)

    five = [built(in_new_process(made_up, scratch, 5), "5 categories")]
    fifty = built(SHARED / "cases" / "many_categories" / "studies.yml")
    yield Row("Build 300 areas by 50 categories", fifty, five, at_most=3, note="CPU time; memory target 1 GB")
    yield Row("By 200 categories", built(in_new_process(made_up, scratch, 200)), five, note="CPU time")


def made_up(scratch: Path, categories: int) -> Path:
    """Write a study like the case many_categories in ../shared, and return its file.

    Each area has 30,000 people, of whom 1% are sampled.
    """
    import numpy as np
    import polars as pl
    from scipy.special import softmax

    rng = np.random.default_rng(0)
    pattern = rng.normal(0, 0.6, (_AREAS, categories))
    then = rng.multinomial(30_000, softmax(pattern, axis=1))
    now = rng.multinomial(30_300, softmax(0.9 * pattern + rng.normal(0, 0.15, pattern.shape), axis=1))
    cells = pl.DataFrame(dict(zip(("area", "category"), np.indices(then.shape).reshape(2, -1), strict=True)))
    tables = {
        "census": cells.with_columns(count=then.ravel()),
        "survey": cells.with_columns(count=rng.binomial(now, 0.01).ravel()),
        "area_totals": pl.DataFrame({"area": range(_AREAS), "count": now.sum(axis=1)}),
    }
    for name, table in tables.items():
        table.write_parquet(scratch / f"{name}.parquet")
    study = {name: {"file": f"{name}.parquet"} for name in tables}
    study |= {"kind": "composition", "proxies": [study.pop("census")]}
    (scratch / "wide.yml").write_text(yaml.safe_dump({"wide": study}))
    return scratch / "wide.yml"
