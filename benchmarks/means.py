"""Times the Fay-Herriot model on 3,141 US counties beside metafor, and prints the errors of means on real surveys."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from datasets import table
from intercensal.kernels.mean.fay_herriot import fit_fay_herriot
from measuring import Row, Scored, Work, in_python, in_r, shared_studies

_METHODS = ("direct", "synthetic", "fay_herriot", "hierarchical")
_SCORES = """
select
    study, map(list(method) filter (statistic = 'rmse'), list(value) filter (statistic = 'rmse')) as errors,
    max(value) filter (statistic = 'interval_coverage') as held
from diagnostics where area is null and term is null group by study having held is not null order by study
"""


def counties() -> pl.DataFrame:
    """Return each county's surveyed household size as `y`, its sampling variance as `v`, and then its covariates."""
    folder = "real_surveys/us_household_size"
    survey = table(f"{folder}/acs_2015_2019.csv").select("area", y="household_size", v=(pl.col("margin") / 1.645) ** 2)
    return (
        survey.join(table(f"{folder}/covariates_2010.csv"), on="area").drop("area").drop_nulls().filter(pl.col("v") > 0)
    )


def ours(times: int) -> Work:
    """Prepare a Fay-Herriot fit of the counties, repeated so many `times`."""
    direct, variances, *predictors = np.tile(counties().to_numpy().T, times)
    return lambda: fit_fay_herriot(direct, variances, np.array(predictors))


def rows(scratch: Path) -> Iterator[Row]:
    path = scratch / "counties.csv"
    counties().write_csv(path)
    measured = in_python("", ours, 1)
    yield Row("`fay_herriot`, 3,141 areas", measured, [in_r("metafor", "metafor", path)], at_least=50)
    yield Row("The same, ten times the areas", in_python("", ours, 10), [in_python("3,141 areas", ours, 1)], at_most=12)


def print_errors(folder: Path, scored: Scored) -> None:
    """Print each method's RMSE on the real surveys of means, and the part of the true means in their intervals."""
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
