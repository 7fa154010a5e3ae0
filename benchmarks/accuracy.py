"""Prints the tables of docs/methods/accuracy.md. Name parts, such as real, to print only those."""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import chains
import duckdb
import evidence
import means
import numpy as np
import place_studies
import polars as pl
import prior_choice
import questions
import yaml
import year_studies
from datasets import table
from intercensal import rake
from measuring import BIN, SHARED, Study, shared_studies
from real_surveys import DISTORTIONS, distorted_studies, field_studies, further_studies

SAMPLES, DISTORTED_SAMPLES, YEAR_SAMPLES = 10, 3, 6
PLACE_SAMPLES = {"ethnicity_2021_msoa_places": 3, "ethnicity_2021_lsoa_places": 2, "employment_1996_places": 10}
FRACTION = 0.004


def by_age_2021() -> pl.DataFrame:
    """Return a table of 2021 by district, age and ethnic group, to draw samples from.

    None was published, so 2011's is raked to the tables by age and by ethnic group, as for the sample in ../shared.
    """
    keys = ["area_code", "age_band", "ethnic_group"]
    old = table("england_2021/census_2011_by_age.csv").sort(keys)
    ages = table("england_2021/population_2021_by_age.csv").sort(keys[:2])["count"].to_numpy().reshape(-1, 3)
    groups = table("england_2021/census_2021.csv").sort(keys[::2])["count"].to_numpy().reshape(-1, 6)
    margins = {(0, 1): ages * (groups.sum(axis=1) / ages.sum(axis=1))[:, None], (0, 2): groups}
    raked = rake(old["count"].to_numpy().reshape(-1, 3, 6) + 0.5, margins).table
    return old.with_columns(count=pl.Series(raked.ravel()))


def people_sample(truth: pl.DataFrame, rng: np.random.Generator, together: int) -> pl.DataFrame:
    """Draw a 0.4% sample of the people in `truth`, in households of `together` who answer alike."""
    counts = pl.Series(together * rng.binomial((truth["count"] / together).round().cast(int), FRACTION))
    return truth.with_columns(count=counts, weighted=counts / FRACTION).filter(counts > 0)


def yearly_sample(rng: np.random.Generator) -> pl.DataFrame:
    """Draw 10,000 respondents a year from Finland's register, and count those employed in each municipality."""
    register = table("finland/register.csv").sort("year", "municipality_code")
    people = register["population"].to_numpy().reshape(-1, 311)
    sizes = rng.multinomial(10_000, people / people.sum(axis=1, keepdims=True)).ravel()
    counts = rng.binomial(sizes, register["employed"] / register["population"])
    return register.select("municipality_code", "year", employed=pl.Series(counts), sampled=pl.Series(sizes))


def resampled(studies: dict[str, Study], folder: Path, samples: int = SAMPLES) -> dict[str, Study]:
    """Return copies of the simulated studies, each with a fresh sample as its survey.

    They are named "<study>-<number>", or "<study> in threes-<number>" where households of three answer alike.
    """
    rng, more = np.random.default_rng(2026), {}
    for name in ("ethnicity_2011", "ethnicity_2021", "ethnicity_2021_msoa", "employment_1996", "employment_2015"):
        study = studies[name]
        is_composition = study["kind"] == "composition"
        truth = by_age_2021() if name == "ethnicity_2021" else pl.read_csv(study["truth"]["file"])
        household_sizes = {name: 1, f"{name} in threes": 3} if is_composition else {name: 1}
        for label, together in household_sizes.items():
            for number in range(samples):
                key = f"{label}-{number}"
                sample = people_sample(truth, rng, together) if is_composition else yearly_sample(rng)
                sample.write_csv(folder / key)
                more[key] = study | {"survey": study["survey"] | {"file": key}}
    return more


# A row for each study, or for all of its fresh samples together. "held" is the part of the true figures that lie in
# their intervals, "plain" the error of SPREE or the random walk, and "baseline" the method of the kind's paper.
REPORT = """
with scores as (
    select study, method, statistic, category, value, kind, method = published_method as is_published,
    from diagnostics join releases using (study, release)
    where area is null and stratum is null and term is null and statistic <> 'log_likelihood'
    qualify period is not distinct from max(period) filter (statistic = 'share_rmse') over (partition by study)
), widths as (
    select study, avg(share_upper - share_lower) as width
    from (from estimates qualify period is not distinct from max(period) over (partition by study)) group by study
), groups as (
    select study, avg((truth between estimate_lower and estimate_upper)::int) as groups_held
    from totals join (
        select given.study, areas.level, areas.label as area, given.category, sum(given.count) as truth
        from main_intercensal_work.stg_rows as given join main_intercensal_work.stg_areas as areas using (study, area)
        where given.setting = 'truth' and areas.level <> 'area' group by all
    ) using (study, level, area, category) group by study
), by_study as (
    select
        split_part(study, '-', 1) as name, study like '%-%' as is_fresh, kind,
        map {
            'composition': 'misallocated', 'crosstab': 'rmse', 'trend': 'share_rmse', 'coverage': 'area_total_rrmse'
        }[kind] as measure,
        map {
            'composition': 'gspree', 'crosstab': 'direct_district', 'trend': 'yearly', 'coverage': 'synthetic'
        }[kind] as baseline,
        any_value(groups_held) as groups_held,
        any_value(method) filter (is_published) as published,
        max(value) filter (is_published and statistic = measure) as error,
        max(value) filter (method = baseline and statistic = measure) as baseline_error,
        max(value) filter (method in ('spree', 'random_walk') and statistic = measure) as plain,
        max(value) filter (method = 'census' and statistic = measure) as census,
        any_value(width) / max(value) filter (is_published and statistic = 'share_rmse') as width_over_error,
        max(value) filter (statistic = 'interval_coverage' and category is null) as held,
        min(value) filter (statistic = 'interval_coverage' and category is not null) as least_held,
        max(value) filter (statistic = 'area_total_interval_coverage') as totals_held
    from scores join widths using (study) left join groups using (study) group by study, kind
)
select
    name, is_fresh, measure, baseline, string_agg(distinct published, ', ' order by published) as published,
    avg(error) as error, max(error) as worst, avg(baseline_error) as baseline_error,
    avg(held) as held, min(held) as lowest, max(held) as highest,
    avg(least_held) as least_held, min(least_held) as least_of_all,
    avg(groups_held) as groups_held,
    avg(totals_held) as totals_held, avg(error / plain) as over_plain, avg(width_over_error) as width_over_error,
    avg(plain) as plain, avg(census) as census
from by_study group by all order by name
"""


Row = dict[str, Any]


def error(row: Row, key: str) -> str:
    """Format one of a row's errors as suits its measure."""
    return format(row[key], {"misallocated": ".2%", "rmse": ".2f"}.get(row["measure"], ".4f"))


def percent(value: float | None) -> str:
    return "" if value is None else f"{value:.1%}"


def print_real(folder: Path) -> None:
    """Print the errors on real surveys. Each study is scored under the priors that were chosen without its survey."""
    studies = field_studies() | further_studies()
    rows = {row["name"]: row for row in scored(studies | shared_studies("field_studies", "more_surveys.yml"), folder)}
    scores, choices = prior_choice.left_out_scores(folder / "w.duckdb", sorted(studies))
    left_out = {name: vars(score) for name, score in scores.items()}
    nine = shared_studies("field_studies", "real_surveys.yml")
    with_totals = {name for name, study in studies.items() if "category_totals" in study}
    for names in (nine.keys(), with_totals - nine.keys(), studies.keys() - with_totals):
        print("\n| Study | Error | Over the plain method's | Over the census's | Cells held | Width over RMSE |")
        print("|---" * 6 + "|")
        for name in sorted(names):
            row, score = rows[name], scores[name]
            ratios = ["" if row[key] is None else f"{score.error / row[key]:.2f}" for key in ("plain", "census")]
            figures = [error(row | vars(score), "error"), *ratios, percent(score.held), f"{score.width_over_error:.1f}"]
            print("|", " | ".join([name, *figures]), "|")
        for label, results in (("Left out", left_out), ("As shipped", rows)):
            mean = np.exp(np.mean([np.log(results[name]["error"] / rows[name]["plain"]) for name in names]))
            held = [results[name]["held"] for name in names]
            widths = [results[name]["width_over_error"] for name in names]
            print(
                f"\n{label}: geometric mean ratio {mean:.3f}; held {np.mean(held):.1%} on average and "
                f"{min(held):.1%} at least; median width {np.median(widths):.2f}"
            )
    print(f"\nThe crosstab nz_split_votes holds {percent(rows['nz_split_votes']['held'])}.")
    print(f"\n| Prior | Candidates | In use | {' | '.join(choices)} |\n" + "|---" * (3 + len(choices)) + "|")
    for name, in_use in prior_choice.in_use().items():
        chosen = [f"{choice[name]:g}" for choice in choices.values()]
        print("|", " | ".join([name, str(prior_choice.CANDIDATES[name]), f"{in_use:g}", *chosen]), "|")


def print_distorted(results: list[Row]) -> None:
    """Print the error over SPREE's, and the cells held, for each distortion of each table."""
    found = {tuple(row["name"].split(".")): row for row in results}
    tables = sorted({table for table, _ in found})
    print(f"\n| Distortion | {' | '.join(tables)} |\n|---|{'---|' * len(tables)}")
    for number, distortion in enumerate(DISTORTIONS):
        rows = [found[table, str(number)] for table in tables]
        cells = [f"{row['over_plain']:.2f}, {row['held']:.0%}" for row in rows]
        print("|", " | ".join([distortion.capitalize(), *cells]), "|")


def print_simulated(results: list[Row]) -> None:
    """Print the errors on the simulated samples in ../shared, and then on fresh samples."""
    print(
        "\n| Study | Published | Measure | Its error | The paper's method | Cells held | Lowest category |\n"
        "|---|---|---|---|---|---|---|"
    )
    for row in (row for row in results if not row["is_fresh"]):
        held = percent(row["held"]) + (f"; area totals {percent(row['totals_held'])}" if row["totals_held"] else "")
        cells = [row["name"], f"`{row['published']}`", f"`{row['measure']}`", error(row, "error")]
        baseline = f"`{row['baseline']}` {error(row, 'baseline_error')}"
        print("|", " | ".join([*cells, baseline, held, percent(row["least_held"])]), "|")
    print(
        "\n| Study | Published | Mean error | Worst | The paper's method, mean | Cells held, "
        "mean (range) | Lowest category, mean (worst) |"
    )
    print("|---|---|---|---|---|---|---|")
    for row in (row for row in results if row["is_fresh"]):
        held = f"{percent(row['held'])} ({percent(row['lowest'])} to {percent(row['highest'])})"
        least = f"{percent(row['least_held'])} ({percent(row['least_of_all'])})" if row["least_held"] else ""
        errors = [error(row, key) for key in ("error", "worst", "baseline_error")]
        print("|", " | ".join([row["name"], f"`{row['published']}`".replace(", ", "`, `"), *errors, held, least]), "|")


def print_places(folder: Path) -> None:
    """Print what each term for place gains. Every variant of a study is fitted to the same fresh samples."""
    rng, given, studies = np.random.default_rng(2026), place_studies.given(), place_studies.real_with_places()
    for name, study in given.items():
        studies[name] = study
        variants = place_studies.term_by_term(name, study, folder) | {f"{name}.all": study}
        for number in range(PLACE_SAMPLES[name]):
            if study["kind"] == "trend":
                sample = yearly_sample(rng)
            else:
                sample = people_sample(pl.read_csv(study["truth"]["file"]), rng, 1)
            path = folder / f"{name}-{number}"
            sample.write_csv(path)
            survey = {"survey": study["survey"] | {"file": str(path)}}
            nonsense = {} if "covariates" in study else place_studies.with_nonsense(name, study, folder, number)
            for key, variant in (variants | nonsense).items():
                intervals = {} if key.endswith(".all") else {"replicates": 0}
                studies[f"{key}-{number}"] = variant | survey | intervals
    results = []
    for name in {key.split(".")[0] for key in studies}:
        results += scored({key: study for key, study in studies.items() if key.split(".")[0] == name}, folder)
    print(
        "\n| Study | Error | Over the plain method's | Cells held | Lowest category | Larger areas held |"
        "\n|---|---|---|---|---|---|"
    )
    for row in sorted(results, key=lambda row: row["name"]):
        held = [percent(row[key]) for key in ("held", "least_held", "groups_held")]
        print("|", " | ".join([row["name"], f"{row['error']:.4g}", f"{row['over_plain']:.3f}", *held]), "|")


def print_years(folder: Path) -> None:
    """Print the errors of studies over time, and how often their intervals hold the true changes."""
    rng = np.random.default_rng(2026)
    studies = year_studies.studies(folder, (yearly_sample(rng) for _ in range(YEAR_SAMPLES)))
    print("\n| Study | Misallocated in 2021 | By SPREE | RMSE of shares | Cells held | Changes | Yearly changes |")
    print("|---|---|---|---|---|---|---|")
    forms = {
        "ours": ".2%",
        "plain": ".2%",
        "rmse": ".4f",
        "held": ".1%",
        "since_census": ".1%",
        "since_previous": ".1%",
    }
    for row in scored(studies, folder, year_studies.REPORT):
        figures = ["" if row[key] is None else format(row[key], form) for key, form in forms.items()]
        print("|", " | ".join([row["name"], *figures]), "|")


def scored(studies: dict[str, Study], folder: Path, report: str = REPORT) -> list[Row]:
    """Build the studies into a new w.duckdb in the folder, and return the rows of the query `report` on it."""
    warehouse = folder / "w.duckdb"
    warehouse.unlink(missing_ok=True)
    (folder / "studies.yml").write_text(yaml.safe_dump(studies))
    command = [BIN / "intercensal", "build", folder / "studies.yml", "--warehouse", warehouse]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit("\n".join(line for line in (done.stdout + done.stderr).splitlines() if "error" in line.lower()))
    with duckdb.connect(warehouse) as connection:
        return connection.sql(report).to_arrow_table().to_pylist()


def main() -> None:
    if not SHARED.is_dir():
        sys.exit("The accuracy figures need the data in ../shared.")
    parts = "real distorted simulated places years questions chains means cross_validation checks"
    wanted = sys.argv[1:] or parts.split()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if "real" in wanted:
            print_real(folder)
        if "distorted" in wanted:
            print_distorted(scored(distorted_studies(folder, DISTORTED_SAMPLES), folder))
        if "simulated" in wanted:
            print_simulated(scored(shared_studies() | resampled(shared_studies(), folder), folder))
        if "places" in wanted:
            print_places(folder)
        if "years" in wanted:
            print_years(folder)
        if "questions" in wanted:
            questions.print_answers(folder)
        if "chains" in wanted:
            chains.print_held(folder, scored)
        if "means" in wanted:
            means.print_errors(folder, scored)
        if "cross_validation" in wanted:
            samples = resampled(shared_studies(), folder, 2)
            fresh = {name: study for name, study in samples.items() if "threes" not in name}
            evidence.print_cross_validation(shared_studies() | fresh, field_studies(), folder, scored)
        if "checks" in wanted:
            evidence.print_checks(distorted_studies(folder, DISTORTED_SAMPLES), folder, scored)


if __name__ == "__main__":
    main()
