"""Times the four multilevel models on Finland's 311 x 10 series, beside lme4 and glmmTMB."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from measuring import SHARED, Row, Work, in_python, in_r

# lme4 cannot express a tied variance or an AR(1).
PEERS = {"yearly": ["glmmTMB", "lme4"], "linear": ["glmmTMB", "lme4"], "ar1": ["glmmTMB"], "random_walk": ["glmmTMB"]}


def rows(scratch: Path) -> Iterator[Row]:
    for method, packages in PEERS.items():
        ours = in_python("", fit, method, 1)
        yield Row(
            f"Trend `{method}`, 311 x 10",
            ours,
            [in_r(name, "trend", SHARED, method, name) for name in packages],
            at_least=10,
        )
        yield Row(
            "The same, ten times the areas",
            in_python("", fit, method, 10),
            [replace(ours, name="311 areas")],
            at_most=12,
        )


def fit(method: str, copies: int) -> Work:
    """Prepare one fit of the method to so many `copies` of the areas. Each further copy has a new sample."""
    import numpy as np
    import polars as pl
    from datasets import array, table
    from intercensal.kernels.trend.models import fit_multilevel
    from intercensal.kernels.trend.series import Series
    from scipy.special import logit
    from threadpoolctl import threadpool_limits

    register, survey = (
        table(f"finland/{name}.csv").filter(pl.col("year") <= 1996) for name in ("register", "survey_simulated")
    )
    employed, people, counts, sizes = (
        np.tile(array(rows, value, "year", "municipality_code", like=register), copies)
        for rows, value in ((register, "employed"), (register, "population"), (survey, "employed"), (survey, "sampled"))
    )
    counts[:, 311:] = np.random.default_rng(0).binomial(sizes.astype(int), employed / people)[:, 311:]
    series = Series(
        counts, sizes, logit(employed[0] / people[0]), np.zeros((0, *sizes.shape)), people, np.full(10, np.nan)
    )
    threadpool_limits(1)
    return lambda: fit_multilevel(series, method)
