"""Chooses priors on all real surveys but one, and scores them on the one left out.

Each prior is tried alone at other values, with the rest at their starting values. Another value is chosen only for a
clear gain in the mean loss, in which every table has the same weight however many studies it has.
"""

import multiprocessing
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from dataclasses import replace
from io import StringIO
from itertools import product
from pathlib import Path

import numpy as np
from intercensal.kernels.hierarchical import priors
from real_surveys import SURVEYS, table_of
from refits import Score, refitted, score_of

# A value for each prior, by its name.
Choice = dict[str, float]

# Each prior's starting value comes first. Other real surveys ruled out lower values for the survey's own errors.
CANDIDATES = {
    "composition.area": (0.1, 0.07, 0.14),
    "composition.beta": (0.05, 0.03, 0.08),
    "composition.survey": (0.02, 0.035),
    "composition.survey_beta": (0.02, 0.035),
    "all.dispersion": (1.5, 1.2, 2.0),
    "all.gap_in_patterns": (10, 5, 15),
    "all.gap_in_areas": (0.5, 0.25, 1.0),
    "all.unseen_gap": (3, 1.5, 6),
    "all.unseen_move": (0.3, 0.15, 0.45),
    "all.unseen_sd": (0.03, 0.02, 0.045),
    "all.bias_growth": (1.5, 0.75, 2.5),
}
_START: Choice = {name: values[0] for name, values in CANDIDATES.items()}
_TRIALS = [(name, value) for name, values in CANDIDATES.items() for value in values[1:]]
_CLEAR_GAIN = 0.003
# These take as long as all the others together, so they are only scored.
_SLOW = ("nyc_tracts", "nyc_tracts own totals")


def loss(score: Score) -> float:
    """Return the loss that the choice minimises.

    One per cent more error costs as much as four per cent on the interval score, or as intervals that hold half a point
    less than 95%.
    """
    return float(np.log(score.error) + np.log(score.interval_score) / 4 + 2 * max(0.95 - score.held, 0.0))


def left_out_scores(warehouse: Path, studies: list[str]) -> tuple[dict[str, Score], dict[str, Choice]]:
    """Choose the priors once without each survey, and score that survey's studies under them.

    Return the scores by study, and the choices by the survey that was left out. The choice "all" leaves none out.
    """
    trials = [_START] + [_START | {name: value} for name, value in _TRIALS]
    training = [study for study in studies if study not in _SLOW]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:

        def scores(pairs: Iterable[tuple[str, Choice]]) -> list[Score]:
            jobs = [pool.submit(_score, warehouse, study, choice) for study, choice in pairs]
            return [job.result() for job in jobs]

        losses = np.reshape([loss(score) for score in scores(product(training, trials))], (len(training), -1))
        tables = np.array([table_of(study) for study in training])
        by_table = {table: losses[tables == table].mean(axis=0) for table in SURVEYS}
        choices = {}
        for left_out in (*dict.fromkeys(SURVEYS.values()), "all"):
            kept = [by_table[table] for table, survey in SURVEYS.items() if survey != left_out]
            choices[left_out] = _best(np.mean(kept, axis=0))
        found = scores((study, choices[SURVEYS[str(table_of(study))]]) for study in studies)
    return dict(zip(studies, found, strict=True)), choices


def in_use() -> Choice:
    """Return the values that the package ships with."""
    return {name: _table(name)[name.split(".")[1]].median for name in CANDIDATES}


def _best(losses: np.ndarray) -> Choice:
    """Return the best value of each prior, given the mean loss at the starting values and then in each trial."""
    gains = sorted(zip(losses[0] - losses[1:], _TRIALS, strict=True))
    return _START | {name: value for gain, (name, value) in gains if gain > _CLEAR_GAIN}


def _table(name: str) -> dict[str, priors.Prior]:
    """Return the package's table of priors to which a name such as "composition.area" belongs."""
    return {"all": priors.SHARED_PRIORS, "composition": priors.COMPOSITION_PRIORS}[name.split(".")[0]]


def _score(warehouse: Path, study: str, choice: Choice) -> Score:
    """Refit a study under these priors, and score it. This changes the priors for the rest of the process."""
    for name, value in choice.items():
        table, key = _table(name), name.split(".")[1]
        table[key] = replace(table[key], median=value)
    with redirect_stderr(StringIO()):
        return score_of(refitted(warehouse, study)[1])
