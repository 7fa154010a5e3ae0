"""Totals that only their arithmetic gives away, true categories that look like them, and codes among covariates."""

import numpy as np
import polars as pl
import pytest
from support.intake import frame, problems, read_census, staged
from support.made_up import codes, long, trend


def table(first, areas=20, size=3000, label="z9", seed=0):
    """Three uneven categories, and before them one that `first` makes from their sum."""
    rng = np.random.default_rng(seed)
    parts = rng.multinomial(rng.integers(size, 3 * size, areas), rng.dirichlet([9, 5, 3], areas))
    counts = np.column_stack([first(parts.sum(axis=1), rng), parts]).round()
    return long({"area": codes(areas), "category": [label, "a", "b", "c"]}, count=counts)


def outcome(folder, rows, **spec):
    _, errors, warnings = read_census(folder, {"rows": rows, **spec}, rows.select("area", "category", "count").rows())
    return (
        "refused" if "total_among_rows" in errors else "warned" if "total_among_rows" in warnings else errors or "read"
    )


def with_unknowns(whole, rng):
    return whole * rng.uniform(1.003, 1.035, len(whole))


@pytest.mark.parametrize(
    "rows",
    [
        table(lambda whole, rng: whole + rng.integers(-15, 16, len(whole)), areas=6, size=600),
        table(lambda whole, rng: whole * 1.012, areas=5),
        table(lambda whole, rng: whole * rng.uniform(1.05, 1.2, len(whole)), label="合計"),
        table(lambda whole, rng: whole * 1.01, areas=1, label="Kaikki"),
    ],
    ids=["perturbed", "five areas", "named, far off", "named, one area"],
)
def test_a_total_that_is_off_its_parts_is_refused(tmp_path, rows):
    assert outcome(tmp_path, rows) == "refused"
    assert outcome(tmp_path, rows, allow="totals") == "read"


@pytest.mark.parametrize("rows", [table(with_unknowns), table(with_unknowns, areas=47, size=2_000_000)])
def test_one_that_may_be_a_steady_half_such_as_women_is_questioned(tmp_path, rows):
    assert outcome(tmp_path, rows) == "warned"


def test_it_is_found_in_a_column_that_is_summed_over_and_among_the_areas(tmp_path):
    rows = table(with_unknowns).rename({"category": "age"}).with_columns(category=pl.lit("x"))
    assert outcome(tmp_path, rows, sum_over="age") == "warned"
    districts = table(lambda whole, rng: whole / 9)
    nation = districts.group_by("category").agg((pl.col("count").sum() * 1.01).round()).with_columns(area=pl.lit("JP"))
    assert outcome(tmp_path, pl.concat([districts, nation], how="diagonal")) == "refused"


def test_a_subtotal_with_unknowns_is_found_beside_its_parts(tmp_path):
    rows = table(with_unknowns)
    natives = long(
        {"area": codes(20), "category": ["d"]}, count=np.random.default_rng(1).integers(20_000, 90_000, 20) * 1.0
    )
    assert outcome(tmp_path, pl.concat([rows, natives])) in ("refused", "warned")


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "first",
    [lambda whole, rng: rng.poisson(whole), lambda whole, rng: whole * rng.uniform(0.85, 1.15, len(whole))],
    ids=["a binomial half", "about half"],
)
def test_a_true_category_of_half_the_people_is_usable(tmp_path, first, seed):
    assert outcome(tmp_path, table(first, areas=[6, 40][seed % 2], seed=seed)) != "refused"


def test_a_name_alone_makes_no_total(tmp_path):
    assert outcome(tmp_path, table(lambda whole, rng: whole / 50, label="Total loss")) == "read"
    assert outcome(tmp_path, table(lambda whole, rng: whole / 5, label="Ensemble")) == "read"


def covariate(folder, odd, values=None, **spec):
    values = np.linspace(18_000, 95_000, 30).round() if values is None else values
    rows = pl.DataFrame({"area": codes(30), "x": [*odd, *values[len(odd) :]]}, strict=False)
    records = staged(folder, trend(covariates={"rows": rows, "use": "x", **spec}))
    return problems(records, "error"), problems(records, "warning"), records.filter(covariate="x")


@pytest.mark.parametrize("odd", [[-666666666], [-999], [9999999], [-999999999, -888888888, -666666666], [-99.9]])
def test_a_code_for_a_missing_value_is_refused_until_it_is_marked(tmp_path, odd):
    assert "missing_value_code" in covariate(tmp_path, odd)[0]
    errors, _, rows = covariate(tmp_path, odd, marks=dict.fromkeys(map(str, odd)))
    assert (errors, rows["covariate_value"].null_count()) == ("", len(odd))
    assert covariate(tmp_path, odd, allow="outliers")[:2] == ("", "")


def test_a_value_among_the_others_is_no_code_and_a_doubtful_one_is_questioned(tmp_path):
    assert covariate(tmp_path, [99_999])[:2] == covariate(tmp_path, [-999], np.linspace(-900, 900, 30))[:2] == ("", "")
    assert "missing_value_code" in covariate(tmp_path, [-9], np.linspace(0, 1, 30))[1]


@pytest.mark.parametrize("weight", ["0", "", "-1", "n/a"])
def test_a_bad_weight_that_nobody_uses_is_no_fault(tmp_path, weight):
    rows = [("A", "x", 107), ("B", "x", 341)]
    lookup = frame([("A", "A", "1"), ("B", "B", "1"), ("C", "A", weight)], ["old", "new", "part"])
    rule = {"area": {"rows": lookup, "from": "old", "to": "new", "weight": "part"}}
    assert read_census(tmp_path, {"rows": frame(rows), "recode": rule}, rows)[:2] == (rows, "")


@pytest.mark.parametrize(
    ("label", "spec", "is_named"),
    [
        ("Total", {}, True),
        ("All areas", {}, True),
        ("Total", {"allow": "totals"}, False),
        ("Total", {"exclude": {"area": "Total"}}, False),
        ("Totnes", {}, False),
    ],
)
def test_an_overall_mean_among_the_areas_is_named(tmp_path, label, spec, is_named):
    rows = frame([("A", 31.5, 2.0), ("B", 27.0, 1.5), (label, 29.0, 0.9)], ["area", "mean", "standard_error"])
    records = staged(tmp_path, {"kind": "mean", "survey": {"rows": rows, **spec}})
    assert problems(records, "error") == ""
    assert ("total_among_rows" in problems(records, "warning")) == is_named
