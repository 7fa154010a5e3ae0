"""A study's evidence is its cross-validation, checks and explanations.

This measures what they cost, how well cross-validation ranks the methods, and what the checks catch.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from builds import build, median
from measuring import Row, Scored, Study, shared_studies
from real_surveys import DISTORTIONS

_CHECKS = ("bias_slope", "goodness_of_fit", "interval_overlap", "calibration_ratio")
# The checks need only rough errors.
_FEW = {"replicates": 50}

_FAILED = """
    select study, coalesce(list(distinct term) filter (statistic = 'failed_check'), []) as failed
    from diagnostics group by study
"""
_PICKS = f"""
with scores as (
    select
        study, method, method = published_method as is_published,
        max(value) filter (statistic = 'cross_validation') as score,
        arg_max(value, coalesce(period, 0)) filter (statistic = map {{
            'composition': 'misallocated', 'crosstab': 'rmse', 'trend': 'share_rmse', 'coverage': 'area_total_rrmse'
        }}[kind]) as error
    from diagnostics join releases using (study, release)
    where area is null and stratum is null and category is null and term is null and method is not null
    group by all
)
select
    study, arg_min(method, (score, method)) filter (score is not null) as picked, arg_min(method, error) as best,
    arg_min(error, (score, method)) filter (score is not null) / min(error) as ratio,
    max(error) filter (is_published) / min(error) as published_ratio,
    count(*) filter (score is null) as unscored, any_value(failed) as failed
from scores join ({_FAILED}) using (study) group by study having min(error) > 1e-9 and picked is not null order by study
"""


def rows(scratch: Path) -> Iterator[Row]:
    for file, name, runs in (("england_2011.yml", "england_2011.yml", 3), ("england_lsoa.yml", "the 32,744 areas", 1)):
        studies, paths = shared_studies(pattern=file), {flag: scratch / f"{flag}.yml" for flag in (True, False)}
        for flag, path in paths.items():
            path.write_text(yaml.safe_dump({key: study | {"evidence": flag} for key, study in studies.items()}))
        turns = [[build(path, scratch / "w.duckdb") for path in paths.values()] for _ in range(runs)]
        on, off = (median(runs_of_file) for runs_of_file in zip(*turns, strict=True))
        yield Row(f"Build {name} with evidence", on, [replace(off, name="without")], at_most=1.3)


def _quicker(study: Study) -> Study:
    """Return the study with few replicates and no simulations."""
    no_simulations = {"simulations": 0} if "simulations" in study else {}
    return study | _FEW | no_simulations


def print_cross_validation(simulated: dict[str, Study], real: dict[str, Study], folder: Path, scored: Scored) -> None:
    """Print, for each study, the method that cross-validates best beside the one that is nearest the truth."""
    for studies in (simulated, real):
        found = scored({name: _quicker(study) for name, study in studies.items()}, folder, _PICKS)
        print("\n| Study | Cross-validates best | Truly best | Its error over the best's | Published | Fails |")
        print("|---" * 6 + "|")
        for row in found:
            figures = [f"{row['ratio']:.2f}", f"{row['published_ratio']:.2f}", ", ".join(sorted(row["failed"]))]
            print("|", " | ".join([row["study"], f"`{row['picked']}`", f"`{row['best']}`", *figures]), "|")
        ratios = np.array([row["ratio"] for row in found])
        print(
            f"\nGeometric mean {np.exp(np.log(ratios).mean()):.3f}, worst {ratios.max():.2f}, and "
            f"{(ratios > 1.1).sum()} of {len(ratios)} above 1.1. "
            f"{sum(bool(row['failed']) for row in found)} fail a check, and "
            f"{sum(row['unscored'] for row in found)} methods have no score.",
            flush=True,
        )


def print_checks(distorted: dict[str, Study], folder: Path, scored: Scored) -> None:
    """Print how many of the surveys with each distortion fail each check."""
    found = scored({name: study | _FEW for name, study in distorted.items()}, folder, _FAILED)
    print(f"\n| Distortion | Surveys | {' | '.join(f'`{name}`' for name in _CHECKS)} |\n" + "|---" * 6 + "|")
    for number, distortion in enumerate(DISTORTIONS):
        failures = [row["failed"] for row in found if f".{number}-" in row["study"]]
        counts = [str(sum(name in failed for failed in failures)) for name in _CHECKS]
        print("|", " | ".join([distortion.capitalize(), str(len(failures)), *counts]), "|")
