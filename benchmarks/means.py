"""Means: the Fay-Herriot model on the 3,141 counties beside metafor, and the errors on real surveys."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from datasets import table
from intercensal.kernels.mean.fay_herriot import fit_fay_herriot
from measuring import Row, Study, Work, in_python, in_r, shared_studies

_METHODS = ("direct", "synthetic", "fay_herriot", "hierarchical")
_SCORES = """
select
    study, map(list(method) filter (statistic = 'rmse'), list(value) filter (statistic = 'rmse')) as errors,
    max(value) filter (statistic = 'interval_coverage') as held
from diagnostics where area is null and term is null group by study having held is not null order by study
"""


def counties() -> pl.DataFrame:
    folder = "real_surveys/us_household_size"
    survey = table(f"{folder}/acs_2015_2019.csv").select("area", y="household_size", v=(pl.col("margin") / 1.645) ** 2)
    return (
        survey.join(table(f"{folder}/covariates_2010.csv"), on="area").drop("area").drop_nulls().filter(pl.col("v") > 0)
    )


def ours(times: int) -> Work:
    direct, variances, *predictors = np.tile(counties().to_numpy().T, times)
    return lambda: fit_fay_herriot(direct, variances, np.array(predictors))


def rows(scratch: Path) -> Iterator[Row]:
    counties().write_csv(path := scratch / "counties.csv")
    own = in_python("", ours, 1)
    yield Row("`fay_herriot`, 3,141 areas", own, [in_r("metafor", "metafor", path)], at_least=50)
    yield Row("The same, ten times the areas", in_python("", ours, 10), [in_python("3,141 areas", ours, 1)], at_most=12)


def print_errors(folder: Path, scored: Callable[[dict[str, Study], Path, str], list[dict[str, Any]]]) -> None:
    studies = shared_studies("field_studies", "means.yml")
    schools = studies["school_scores"]
    for name, sample in (("one_stage", "apiclus1"), ("two_stage", "apiclus2")):
        columns = {"mean": "score", "weighted": "weight", "cluster": "district"}
        survey = schools["survey"] | {"file": schools["survey"]["file"].replace("apistrat", sample), "columns": columns}
        studies[f"school_scores {name}"] = schools | {"survey": survey}
    print(f"\n| Study | {' | '.join(f'`{name}`' for name in _METHODS)} | Areas held |\n" + "|---" * 6 + "|")
    for row in scored(studies, folder, _SCORES):
        errors = [f"{dict(row['errors']).get(name, np.nan):.3g}" for name in _METHODS]
        print("|", " | ".join([row["study"], *errors, f"{row['held']:.1%}"]), "|")
