"""Times GSPREE on England's 324 x 6 table, beside pyfixest and glmmTMB."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from measuring import SHARED, Row, Work, in_python, in_r

REPLICATES, TIMED = 5000, 50


def rows(scratch: Path) -> Iterator[Row]:
    yield Row(
        "One GSPREE fit, 324 x 6", in_python("", fit, "gspree"), [in_python("pyfixest", with_fepois, 1)], at_least=30
    )
    loop = in_python(f"pyfixest, {TIMED} scaled", with_fepois, TIMED, scale=REPLICATES / TIMED)
    yield Row(f"{REPLICATES:,} GSPREE replicates", in_python("", replicates), [loop], at_least=200)
    yield Row(
        "One mixed GSPREE fit",
        in_python("", fit, "mixed_gspree"),
        [in_r("glmmTMB", "mixed_gspree", SHARED)],
        at_least=10,
    )


def england() -> Any:
    """Return England's census of 2001, survey and totals of 2011 as the kernel's `Tables`, without running dbt."""
    import numpy as np
    from datasets import array, table
    from intercensal.kernels.composition.tables import CompositionSurvey, Tables

    frames = [table(f"england_2011/{name}.csv") for name in ("census_2001", "survey_2011_simulated", "census_2011")]
    census, counts, truth = (
        array(frame, "count", "ethnic_group", "area_code", like=frames[0])[None] for frame in frames
    )
    logs = np.log(np.maximum(census, 0.5))
    logs += logs.mean() - logs.mean(axis=1, keepdims=True) - logs.mean(axis=2, keepdims=True)
    totals = truth.sum(axis=1, keepdims=True), truth.sum(axis=2, keepdims=True)
    nowhere, filled = census < 0, np.maximum(census, 0.5)
    survey = CompositionSurvey(
        counts, np.ones((6, 1)), np.full((1, 1, 324), 250.0), np.ones((1, 1, 324)), nowhere, nowhere
    )
    proxy = (logs[None], logs[0], census, filled / filled.sum(axis=1, keepdims=True), nowhere)
    return Tables(*proxy, ~nowhere, *totals, False, [np.arange(324)], survey)


def recipe(method: str) -> Any:
    """Return the recipe of a composition method, which tells the kernel what to fit."""
    from intercensal.settings import Composition

    return next(declared.recipe for declared in Composition.declared_methods if declared.name == method)


def fit(method: str) -> Work:
    """Prepare one fit of the method, on one thread."""
    from intercensal.kernels.composition.methods import CompositionFitter
    from threadpoolctl import threadpool_limits

    tables, wanted = england(), recipe(method)
    threadpool_limits(1)
    return lambda: CompositionFitter(tables).fit(wanted)


def replicates() -> Work:
    """Prepare the paper's bootstrap.

    Each replicate draws a sample, refits, rakes and is scored, while the peer's loop only draws and refits.
    """
    from intercensal.common.resources import cores
    from intercensal.kernels.composition.bootstrap import FixedPopulation, draw_population
    from intercensal.kernels.composition.methods import CompositionFitter
    from intercensal.kernels.intervals import Estimand, Summing
    from intercensal.kernels.replicates import replicate
    from intercensal.kernels.workers import Threads
    from threadpoolctl import threadpool_limits

    fitter = CompositionFitter(tables := england())
    population, gspree = (
        draw_population(tables, [fitter.fit(recipe("mixed_gspree")).parts[0].fit], None, 0),
        fitter.fit(recipe("gspree")),
    )
    estimand = Estimand(Summing(), gspree.estimate(tables).tables[0], tables.area_totals)
    threadpool_limits(1)
    job, workers = FixedPopulation(tables, *population, [gspree], [estimand], False), Threads(cores())
    return lambda: replicate(job, REPLICATES, 0, workers)


def with_fepois(count: int) -> Work:
    """Prepare `count` fits of GSPREE as pyfixest's Poisson regression. With more than one, each has a new sample."""
    import numpy as np
    import pandas as pd
    from pyfixest import fepois

    tables, rng = england(), np.random.default_rng(0)
    counts = tables.survey.counts[0].T
    area, category = np.indices(counts.shape).reshape(2, -1)
    frame = pd.DataFrame({"y": counts.ravel(), "x": tables.interactions[0, 0].T.ravel(), "a": area, "j": category})
    sizes = counts.sum(axis=1)

    def work() -> None:
        for _ in range(count):
            if count > 1:
                frame["y"] = rng.multinomial(sizes.astype(int), counts / sizes[:, None]).ravel()
            fepois("y ~ x | a + j", frame, vcov="iid")

    return work
