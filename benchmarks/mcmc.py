"""Prints the table of docs/methods/hierarchical.md that compares the fit with MCMC on the same model.

The model is written here from the page's equations, and shares only the table of priors with the package. Both studies
use the demo's languages, with no further proxy, nesting, coordinates or category totals. The census has no zeros.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import polars as pl
from intercensal.kernels.hierarchical.priors import COMPOSITION_PRIORS, SHARED_PRIORS
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from numpyro.infer import MCMC, NUTS

SEEDS = Path(__file__).parents[1] / "seeds"
PRIORS = COMPOSITION_PRIORS | SHARED_PRIORS
VALUE = {name: prior.median for name, prior in PRIORS.items()}
KEYS = ["age", "district", "language"]  # stratum, area and category: the axes of every table
HOUSEHOLD_SIZE, SURVEY_BIAS, REPLICATES = 3.0, 0.07, 4000
CHAINS, WARM_UP, DRAWS = 4, 500, 1000


def read(name: str) -> pl.DataFrame:
    """Read one of the demo's tables, sorted by KEYS."""
    table = pl.read_csv(SEEDS / f"demo_{name}.csv", schema_overrides={"district": pl.String})
    keys = [key for key in KEYS if key in table.columns]
    return table.select(*keys, "count").sort(keys)


def build(census: pl.DataFrame, totals: pl.DataFrame, survey: pl.DataFrame) -> np.ndarray:
    """Build the study with the package. Return its estimates, lower limits and upper limits, in the order of KEYS."""
    study = {
        "kind": "composition",
        "period": 2030,
        "columns": dict(zip(["stratum", "area", "category"], KEYS, strict=True)),
        "proxies": [{"name": "census", "file": "census.csv"}],
        "area_totals": {"file": "totals.csv"},
        "survey": {"file": "survey.csv"},
        "methods": ["hierarchical"],
        "design_effect": 1,  # makes the likelihood an exact multinomial
        "household_size": HOUSEHOLD_SIZE,
        "survey_bias": SURVEY_BIAS,
        "replicates": REPLICATES,
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for stem, table in {"census": census, "totals": totals, "survey": survey}.items():
            table.write_csv(folder / f"{stem}.csv")
        (folder / "study.yml").write_text(json.dumps({"languages": study}))
        command = ["-m", "intercensal", "build", folder / "study.yml", "--warehouse", folder / "study.duckdb"]
        subprocess.run([sys.executable, *command], check=True, stdout=sys.stderr)
        with duckdb.connect(folder / "study.duckdb", read_only=True) as warehouse:
            query = "select estimate, estimate_lower, estimate_upper from estimates order by stratum, area, category"
            return np.array(warehouse.sql(query).fetchall()).T


def designs(census: np.ndarray, totals: np.ndarray) -> dict[str, np.ndarray]:
    """Return the design matrix of each term that has coefficients, with a row for each cell."""
    share = census / census.sum(2, keepdims=True)
    departure = np.log(share) - np.log(share).mean(1, keepdims=True)
    centred = departure - (share * departure).sum(2, keepdims=True)
    floored = departure - departure.mean(2, keepdims=True)
    root = np.sqrt(census.sum(0) / census.sum((0, 2))[:, None])
    make_up = np.clip((root - root.mean(0)) / root.std(0), -4, 4)
    make_up -= make_up.mean(0)
    growth = np.log((totals.sum(0) * census.sum() / totals.sum() + 20) / (census.sum((0, 2))[:, None] + 20))
    growth -= np.median(growth)
    growth /= max(np.quantile(abs(growth), 0.8) / 1.28, 0.05)
    growth /= 1 + (growth / 4) ** 2
    growth -= growth.mean()
    strata, categories = np.eye(len(census))[:, :, None, None], np.eye(census.shape[2])
    columns = {
        "category": list(categories),
        "stratum_category": [s * j for s in strata for j in categories],
        "beta": [centred],
        "stratum_beta": [s * centred for s in strata],
        "category_slope": [j * centred for j in categories],
        "matrix": [j * (floored @ i)[..., None] for j in categories for i in categories],
        "make_up": [j * (make_up @ i)[..., None] for j in categories for i in categories],
        "growth": [j * growth for j in categories],
        "growth_slope": [growth * centred, *(j * growth * centred for j in categories)],
        "survey_beta": [centred],
    }
    return {name: np.array([np.broadcast_to(x, census.shape).ravel() for x in xs]).T for name, xs in columns.items()}


def size_factors(census: np.ndarray, totals: np.ndarray) -> dict[str, np.ndarray]:
    """Return the factor rho on the variance of each heavy-tailed effect, which is larger for a small cell."""
    share = census / census.sum(2, keepdims=True)
    cells = {"area": (totals.sum(0), (totals * share).sum(0) / totals.sum(0)), "stratum": (totals, share)}
    return {name: ((n * p * (1 - p) + 10) / 1000) ** -VALUE["size_power"] for name, (n, p) in cells.items()}


def model(census: np.ndarray, totals: np.ndarray, survey: np.ndarray) -> None:
    """Define the model for NumPyro. It is non-centred: each effect is its s.d. times a draw with variance 1."""

    def normal(name: str, *shape: int) -> jax.Array:
        return numpyro.sample(name, dist.Normal().expand(shape).to_event())

    def sigma(name: str) -> jax.Array | float:
        """Return a term's s.d., which is fixed or has a log-normal prior."""
        return VALUE[name] * (jnp.exp(PRIORS[name].log_sd * normal(f"{name}_sd")) if PRIORS[name].log_sd else 1)

    freedom, scale = VALUE["tail_freedom"], 4.0 ** (np.arange(6) - 0.5)
    weight = scale ** (-freedom / 2) * np.exp(-freedom / (2 * scale))
    weight /= weight.sum()
    heavy = dist.MixtureSameFamily(dist.Categorical(weight), dist.Normal(0, np.sqrt(scale / (weight @ scale))))

    terms = {
        name: (x @ (sigma(name) * normal(name, x.shape[1]))).reshape(census.shape)
        for name, x in designs(census, totals).items()
    }
    for name, rho in size_factors(census, totals).items():
        spread = jnp.exp(VALUE["between_categories"] * normal(f"{name}_spread", census.shape[2]))
        variance = numpyro.deterministic(f"{name}_variance", (sigma(name) * spread) ** 2 * rho)
        terms[name] = jnp.sqrt(variance) * numpyro.sample(name, heavy.expand(rho.shape).to_event())
    error = terms.pop("survey_beta") + sigma("survey") * normal("survey", *census.shape)
    numpyro.deterministic("shared", sum(term for name, term in terms.items() if name not in ("area", "stratum")))
    xi = np.log(census) + sum(terms.values())
    numpyro.deterministic("share", jax.nn.softmax(xi))
    numpyro.factor("multinomial", (survey * jax.nn.log_softmax(xi + error)).sum())


def people_draws(
    draws: dict[str, np.ndarray], census: np.ndarray, totals: np.ndarray, survey: np.ndarray
) -> np.ndarray:
    """Turn each posterior draw of the shares into counts of people.

    The errors that the package's intervals allow for are added: change that the sample cannot see, households, the
    survey's bias, and Poisson noise.
    """
    rng, share, h = np.random.default_rng(0), draws["share"], HOUSEHOLD_SIZE
    # The posterior mean on the log scale stands for a fitted variance. Every area is sampled.
    area, stratum = (np.exp(np.log(draws[f"{name}_variance"]).mean(0)) for name in ("area", "stratum"))
    rho = size_factors(census, totals)["area"]
    steeper = np.maximum(rho / np.quantile(rho, 0.9, 0), 1) ** (VALUE["unseen_size_power"] / VALUE["size_power"] - 1)
    unseen = area * (steeper - 1 + VALUE["unseen_part"]) + VALUE["unseen_sd"] ** 2
    households = np.maximum(h / (census + h) + (h - 1) / (totals * share.mean(0) + h) - area - stratum - unseen, 0)
    noise = rng.normal(0, np.sqrt(unseen), (len(share), 1, *unseen.shape))
    fitted, before = share.mean(0), census / census.sum(-1, keepdims=True)
    surveyed = (
        fitted
        * (survey.sum(1, keepdims=True) + 0.5)
        / ((survey.sum(-1, keepdims=True) * fitted).sum(1, keepdims=True) + 0.5)
    )
    distances = np.log(
        (totals * surveyed / surveyed.sum(-1, keepdims=True)).sum((0, 1)) / (totals * before).sum((0, 1))
    )
    further = np.minimum(VALUE["bias_growth"] * abs(distances), VALUE["furthest_bias"]) / VALUE["usual_gap"]
    noise += rng.normal(0, SURVEY_BIAS * np.hypot(1, further), (len(share), 1, 1, census.shape[2]))
    move = draws["shared"].mean(0)
    noise = noise + rng.normal(0, VALUE["unseen_move"], (len(share), 1, 1, 1)) * (move - move.mean(1, keepdims=True))
    shifted = share * np.exp(noise + rng.normal(0, np.sqrt(households), share.shape))
    mean = totals * shifted / shifted.sum(-1, keepdims=True)
    people = rng.poisson(mean) + mean / 1000
    return totals * people / people.sum(-1, keepdims=True)


def compare(fit: np.ndarray, census: np.ndarray, totals: np.ndarray, survey: np.ndarray) -> dict[str, str]:
    """Run MCMC, and return one study's column of the table.

    Estimates are compared with the posterior itself, and intervals with the draws that include the further errors.
    """
    sampler = NUTS(model, target_accept_prob=0.9)
    mcmc = MCMC(
        sampler, num_warmup=WARM_UP, num_samples=DRAWS, num_chains=CHAINS, chain_method="sequential", progress_bar=False
    )
    mcmc.run(jax.random.key(0), census, totals, survey)
    chains = {name: np.asarray(x) for name, x in mcmc.get_samples(group_by_chain=True).items()}
    draws = {name: np.concatenate(x) for name, x in chains.items()}
    estimate, lower, upper = fit.reshape(3, *census.shape)
    counts = totals * draws["share"]
    gap = abs(estimate - counts.mean(0))
    per_cent, in_sd = 100 * gap / counts.mean(0), gap / counts.std(0)
    chance = effective_sample_size(chains["share"]) ** -0.5
    people = people_draws(draws, census, totals, survey)
    low, high = np.quantile(people, [0.025, 0.975], axis=0)
    ratio = np.quantile((upper - lower) / (high - low), [0.5, 0.05, 0.95, 0, 1])
    return {
        "Respondents in an area: median": f"{np.median(survey.sum((0, 2))):.0f}",
        "Gap from the posterior mean, per cent: median (largest)": f"{np.median(per_cent):.2f} ({per_cent.max():.2f})",
        "The same, in posterior s.d.": f"{np.median(in_sd):.3f} ({in_sd.max():.3f})",
        "MCMC's own standard error, in posterior s.d.": f"{np.median(chance):.3f} ({chance.max():.3f})",
        "95% interval's width over MCMC's: median (5th to 95th percentile)": "{:.2f} ({:.2f} to {:.2f})".format(*ratio),
        "The same: least and largest": "{:.2f} and {:.2f}".format(*ratio[3:]),
        "MCMC's draws below and above the interval": f"{(people < lower).mean():.1%} and {(people > upper).mean():.1%}",
        "Largest R-hat": f"{max(split_gelman_rubin(x).max() for x in chains.values()):.3f}",
        "Least effective sample size": f"{min(effective_sample_size(x).min() for x in chains.values()):.0f}",
        "Divergences": f"{mcmc.get_extra_fields()['diverging'].sum()} of {CHAINS * DRAWS}",
    }


def main() -> None:
    numpyro.enable_x64()
    census, totals, survey = read("language_census"), read("population"), read("language_survey")
    shape = [census[key].n_unique() for key in KEYS]
    c, n, y = (table["count"].to_numpy().reshape(*shape[:2], -1) for table in (census, totals, survey))
    # The thin survey keeps 10 to 20 of each area's respondents.
    rng = np.random.default_rng(0)
    kept = [rng.multivariate_hypergeometric(area.ravel(), rng.integers(10, 21)) for area in y.swapaxes(0, 1)]
    thin = np.reshape(kept, y.swapaxes(0, 1).shape).swapaxes(0, 1)
    demo_column, thin_column = (
        compare(build(census, totals, survey.with_columns(count=counts.ravel())), c, n, counts) for counts in (y, thin)
    )
    print("| | The demo's survey | A thin survey |\n|---|---|---|")
    for name in demo_column:
        print(f"| {name} | {demo_column[name]} | {thin_column[name]} |")


if __name__ == "__main__":
    main()
