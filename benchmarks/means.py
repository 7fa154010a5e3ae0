"""The Fay-Herriot model on the 3,141 counties, beside metafor."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from datasets import table
from intercensal.kernels.mean.fay_herriot import fit_fay_herriot
from measuring import Row, Work, in_python, in_r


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
