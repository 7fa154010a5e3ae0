"""Small studies of every kind, drawn from known models. Inputs are frames, for `builds.write_studies`."""

from itertools import product

import numpy as np
import polars as pl
from scipy.special import expit, softmax


def long(axes, **values):
    """Return a frame with a row for each combination of the axes' labels, and a column for each array of values."""
    labels = pl.DataFrame(list(product(*axes.values())), schema=list(axes), orient="row")
    return labels.with_columns(pl.Series(name, np.ravel(array)) for name, array in values.items())


def codes(count):
    """Return the area codes "001", "002" and so on."""
    return [f"{k + 1:03d}" for k in range(count)]


def area_lookup(count, **groups):
    """Return a table of areas with their names. `zone=3` adds a column that deals them in turn into three zones."""
    names = {name: [f"{name}{k % size}" for k in range(count)] for name, size in groups.items()}
    return pl.DataFrame({"area": codes(count), "area_name": [f"Place {code}" for code in codes(count)], **names})


def composition(seed=0, areas=24, categories=3, strata=1, beta=0.8, spread=0.15, fraction=0.02, **settings):
    """Return a composition study whose truth is the census's pattern times `beta`, plus random effects.

    `spread` is the standard deviation of the areas' effects, and `fraction` the part of the people who are surveyed.
    """
    rng = np.random.default_rng(seed)
    axes = {"area": codes(areas)}
    if strata > 1:
        axes["stratum"] = [f"s{k}" for k in range(strata)]
    axes["category"] = [f"c{k}" for k in range(categories)]
    pattern = rng.normal(0, 0.7, (areas, 1, categories)) + rng.normal(0, 0.1, (areas, strata, categories))
    sizes = rng.integers(8_000, 30_000, (areas, strata))
    census = rng.multinomial(sizes, softmax(pattern - 0.6 * np.arange(categories), axis=-1))
    effects = rng.normal(0, spread, (areas, 1, categories)) + rng.normal(0, spread / 2, pattern.shape)
    truth = rng.multinomial(sizes + 500, softmax(beta * pattern + effects - 0.5 * np.arange(categories), axis=-1))
    sample, actual = rng.binomial(truth, fraction), long(axes, count=truth)
    return {
        "kind": "composition",
        "proxies": [{"name": "census", "rows": long(axes, count=census)}],
        "survey": long(axes, count=sample, weighted=sample / fraction),
        "area_totals": summed(actual, "category"),
        "category_totals": summed(actual, "area"),
        "truth": actual,
        "replicates": 20,
    } | settings


def summed(frame, *over):
    """Add up `count` over the named columns."""
    return frame.group_by(pl.exclude(*over, "count"), maintain_order=True).agg(pl.col("count").sum())


def crosstab(seed=0, areas=24, shape=(3, 4), **settings):
    """Return a crosstab study with one-way margins by area, and a 5% sample by district.

    `shape` gives the number of labels in each dimension.
    """
    rng = np.random.default_rng(seed)
    names = ["age", "job", "sex", "home"][: len(shape)]
    dimensions = {name: [f"{name}{k}" for k in range(size)] for name, size in zip(names, shape, strict=True)}
    logs = (
        rng.normal(0, 0.7, shape)
        + rng.normal(0, 0.25, (4, *shape))[np.arange(areas) % 4]
        + rng.normal(0, 0.2, (areas, *shape))
    )
    counts = rng.multinomial(rng.integers(2_000, 6_000, areas), softmax(logs.reshape(areas, -1), axis=-1))
    truth, lookup = long({"area": codes(areas), **dimensions}, count=counts), area_lookup(areas, district=4)
    sample = summed(truth.join(lookup.drop("area_name"), on="area", maintain_order="left"), "area")
    return {
        "kind": "crosstab",
        "dimensions": names,
        "areas": lookup,
        "margins": [summed(truth, *(other for other in names if other != name)) for name in names],
        "samples": [
            {"level": "district", "rows": sample.with_columns(count=pl.Series(rng.binomial(sample["count"], 0.05)))}
        ],
        "truth": truth,
        "replicates": 20,
    } | settings


def trend(seed=0, areas=30, periods=6, step=0.12, sampled=150, **settings):
    """Return a trend study from 2001, in which each area's logit takes a random walk.

    `step` is the standard deviation of its steps, and `sampled` the mean respondents in an area and period.
    """
    rng = np.random.default_rng(seed)
    axes = {"area": codes(areas), "period": list(range(2001, 2001 + periods))}
    moves = rng.normal(0, step, (areas, periods)) + rng.normal(0.05, 0.15, periods)
    totals = np.repeat(rng.integers(5_000, 50_000, (areas, 1)), periods, axis=1)
    counts = rng.binomial(totals, expit(rng.normal(-0.7, 0.5, (areas, 1)) + moves.cumsum(axis=1) - moves[:, :1]))
    sizes, truth = rng.poisson(sampled, totals.shape), long(axes, count=counts, total=totals)
    return {
        "kind": "trend",
        "census": truth.filter(period=2001),
        "survey": long(axes, count=rng.binomial(sizes, counts / totals), total=sizes),
        "area_totals": long(axes, count=totals),
        "truth": truth,
        "replicates": 20,
    } | settings


def coverage(seed=0, areas=12, clusters=4, failure=0.0, estimation_areas=3, **settings):
    """Return a coverage study with `clusters` in each area and stratum.

    The census misses a further part `failure` of the people in area 001.
    """
    rng = np.random.default_rng(seed)
    axes = {"area": codes(areas), "stratum": ["easy", "hard"], "category": ["F young", "F old", "M young", "M old"]}
    truth = rng.poisson(rng.uniform(2_000, 9_000, (areas, 2, 1)) * np.array([1.0, 1.3, 1.05, 1.1]))
    missed = np.outer([1, 2], [0.05, 0.03, 0.08, 0.03]) + failure * (np.arange(areas) == 0)[:, None, None]
    # The survey finds nine in ten, whether or not the census did.
    chances = np.stack([0.9 * (1 - missed), 0.1 * (1 - missed), 0.9 * missed])
    found = rng.poisson(40 * np.repeat(chances[..., None], clusters, axis=-1))
    survey = long(
        {**axes, "cluster": list(map(str, range(clusters)))},
        matched=found[0],
        census_only=found[1],
        survey_only=found[2],
    )
    return {
        "kind": "coverage",
        "areas": area_lookup(areas, estimation_area=estimation_areas),
        "categories": pl.DataFrame({"category": axes["category"], "category_group": ["young", "old"] * 2}),
        "census": long(axes, count=rng.binomial(truth, 1 - missed)),
        "survey": survey.with_columns(cluster=pl.concat_str("area", "stratum", "cluster", separator="-")),
        "truth": long(axes, count=truth),
        "replicates": 20,
    } | settings


def mean(seed=0, areas=40, **settings):
    """Return a study of means, which follow an earlier mean and a price. The last tenth of the areas have no sample."""
    rng = np.random.default_rng(seed)
    axes, earlier, prices = {"area": codes(areas)}, rng.normal(100, 12, areas), rng.normal(0, 1, areas)
    truth, errors = earlier + 3 + 2 * prices + rng.normal(0, 4, areas), rng.uniform(3, 9, areas)
    return {
        "kind": "mean",
        "census": long(axes, mean=earlier),
        "survey": long(axes, mean=rng.normal(truth, errors), standard_error=errors).head(areas - areas // 10),
        "covariates": {"rows": long(axes, price=prices), "use": "price"},
        "area_totals": long(axes, count=rng.integers(1_000, 5_000, areas)),
        "truth": long(axes, mean=truth),
        "replicates": 20,
    } | settings


def mapped(settings, change):
    """Return the settings with the function `change` applied to each of their frames."""
    if isinstance(settings, pl.DataFrame):
        return change(settings)
    if isinstance(settings, list):
        return [mapped(item, change) for item in settings]
    if isinstance(settings, dict):
        return {key: mapped(value, change) for key, value in settings.items()}
    return settings


def relabelled(settings, column, changes):
    """Return the settings with labels of one column replaced, in every frame that has that column."""
    return mapped(
        settings,
        lambda frame: frame.with_columns(pl.col(column).replace(changes)) if column in frame.columns else frame,
    )


def setting(frame, values, **where):
    """Return the frame with the new `values`, by column, in the rows that match `where`."""
    chosen = pl.all_horizontal(pl.col(column) == label for column, label in where.items())
    return frame.with_columns(
        pl.when(chosen).then(pl.lit(value)).otherwise(column).alias(column) for column, value in values.items()
    )
