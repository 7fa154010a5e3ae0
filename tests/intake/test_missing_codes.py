"""Codes for missing values are refused, and true values that resemble them are not."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import yaml
from support import made_up
from support.intake import problems, staged


def incomes(seed, size=600):
    """Skewed, with true zeros, heaping on round amounts and on twelfths, and sometimes losses or a top code."""
    rng = np.random.default_rng(seed)
    values = rng.lognormal(rng.uniform(6, 11), rng.uniform(0.4, 1.2), size)
    step = 10 ** np.floor(np.log10(values) - rng.integers(0, 2, size))
    values = np.where(rng.random(size) < rng.uniform(0.2, 0.9), np.round(values / step) * step, values)
    values = (values / rng.choice([1, 1, 3, 12])).round() * (rng.random(size) > rng.uniform(0, 0.4))
    if seed % 3 == 0:
        values = np.minimum(values, np.quantile(values, 0.97).round(-2))
    if seed % 4 == 0:
        values[rng.random(size) < 0.02] *= -1
    return values


def with_codes(values, codes):
    values, start = np.array(values, float), 0
    for code, rows in codes.items():
        values[start : start + rows] = code
        start += rows
    return values


def records(values, **columns):
    return pl.DataFrame({"area": np.resize(made_up.codes(8), len(values)), "mean": values, **columns})


def read(folder, survey, **spec):
    given = survey if isinstance(survey, dict) else {"rows": survey}
    found = staged(folder, {"kind": "mean", "survey": given | {"records": True} | spec})
    return problems(found, "error"), problems(found, "warning"), found.filter(record="row").sort("area")


def advice(message):
    return yaml.safe_load(re.search(r"  ((marks|exclude): \{.*?\})", message)[1])


@pytest.mark.parametrize("seed", range(60))
def test_clean_incomes_are_not_refused(tmp_path, seed):
    assert read(tmp_path, records(incomes(seed, [80, 600, 20_000][seed // 20])))[0] == ""


RNG = np.random.default_rng(0)
AMOUNTS, HOURS = RNG.lognormal(10.5, 0.9, 600).round(), RNG.normal(38, 9, 600).clip(2, 70).round()
TRUE = {
    "a scale round zero": RNG.integers(-3, 4, 600),
    "household sizes": with_codes(RNG.poisson(1.4, 600) + 1, {9: 3}),
    "ages": RNG.integers(16, 100, 600),
    "scores": RNG.integers(0, 101, 600),
    "zeros far from narrow wages": with_codes(RNG.uniform(20_000, 30_000, 600).round(), {0: 150}),
    "a minimum wage": np.maximum(RNG.lognormal(2.6, 0.5, 600).round(2), 7.25),
    "rents that end in 95": with_codes(RNG.lognormal(7, 0.4, 600).round(), {995: 30, 1095: 20}),
    "changes": RNG.normal(0, 300, 600).round(),
}
CODED = {
    "inside the range": (AMOUNTS, {99999: 30}),
    "refused and not known": (AMOUNTS, {9999998: 1, 9999999: 12}),
    "small negatives": (AMOUNTS, {-9: 9, -8: 4, -1: 20}),
    "one odd negative": (AMOUNTS, {-19999: 40}),
    "below true losses": (np.append(AMOUNTS, -RNG.uniform(100, 9000, 20).round()), {-10001: 50}),
    "past the hours": (HOURS, {98: 2, 99: 25}),
    "a rating of ten": (RNG.integers(0, 11, 600), {77: 1, 88: 2}),
    "minus one on a rating": (RNG.integers(0, 11, 600), {-1: 30}),
    "a rating of five": (RNG.integers(1, 6, 600), {8: 9, 9: 14}),
    "zero among years": (RNG.integers(1900, 2020, 600), {0: 20}),
}


@pytest.mark.parametrize("name", TRUE)
def test_true_spikes_and_signs_are_not_refused(tmp_path, name):
    assert read(tmp_path, records(TRUE[name]))[0] == ""


@pytest.mark.parametrize("name", CODED)
def test_one_message_names_every_code_and_its_advice_gives_the_means_without_them(tmp_path, name):
    values, codes = CODED[name]
    rows = records(with_codes(values, codes))
    message = read(tmp_path, rows)[0]
    assert advice(message) == {"marks": dict.fromkeys(map(str, codes))}
    expected = rows.slice(sum(codes.values())).group_by("area").mean().sort("area")["mean"]
    np.testing.assert_allclose(read(tmp_path, rows, **advice(message))[2]["mean"], expected)
    assert read(tmp_path, rows, allow="outliers")[:2] == ("", "")


@pytest.mark.parametrize("form", ["{:,.0f}", "{:.2f}", "{:,.1f}"])
def test_a_mark_finds_its_code_however_the_file_writes_numbers(tmp_path, form):
    rows = records([form.format(amount) for amount in with_codes(AMOUNTS, {99999: 30})])
    assert read(tmp_path, rows, **advice(read(tmp_path, rows)[0]))[2]["count"].sum() == 570


def test_a_code_that_is_also_somebodys_weight_loses_nobody_else(tmp_path):
    rows = records(with_codes(HOURS, {99: 40}), weighted=np.resize([98, 99, 150], 600))
    found = read(tmp_path, rows, **advice(read(tmp_path, rows)[0]))[2]
    assert found["count"].sum() == 560


@pytest.mark.parametrize(
    ("labels", "is_code"),
    [({40: "Not asked"}, True), ({88: "Weet niet"}, True), ({88: "88 or more"}, False), ({0: "None"}, False)],
)
def test_a_value_label_says_whether_a_lone_value_is_a_code(tmp_path, labels, is_code):
    rows = pd.DataFrame(records(with_codes(HOURS, dict.fromkeys(labels, 1))).to_dict(as_series=False))
    pyreadstat.write_sav(rows, tmp_path / "s.sav", variable_value_labels={"mean": labels})
    assert ("labelled" in read(tmp_path, {"file": "s.sav"})[0]) == is_code


def test_the_codes_of_means_and_of_their_errors_come_in_one_message(tmp_path):
    rows = made_up.setting(made_up.mean()["survey"], {"mean": -666666666, "standard_error": -222222222}, area="004")
    message = read(tmp_path, rows, records=False)[0]
    assert advice(message) == {"marks": {"-666666666": None, "-222222222": None}}
    assert read(tmp_path, rows, records=False, **advice(message))[2].height == rows.height - 1


def test_a_code_among_weights_is_no_negative_weight(tmp_path):
    assert "-9 (2 rows)" in read(tmp_path, records(HOURS, weighted=with_codes(AMOUNTS, {-9: 2})))[0]
