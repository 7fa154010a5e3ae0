"""Wide layouts, filters, recoding, boundary changes, and the traps of published tables."""

import numpy as np
import polars as pl
import pytest
from support.intake import frame, read_census
from support.made_up import codes, long, summed

ROWS = [("A", "x", 107), ("A", "y", 213), ("B", "x", 341), ("B", "y", 459)]
WIDE = pl.DataFrame({"area": ["A", "B"], "All": [320, 800], "Sex: x; value": [107, 341], "Sex: y; value": [213, 459]})
TABLE = long(
    {"area": codes(8), "category": ["ash", "elm", "fir", "oak"]}, count=np.random.default_rng(0).integers(50, 900, 32)
)


def cells(folder, rows, like=ROWS, **spec):
    found, errors, _ = read_census(folder, {"rows": rows, **spec}, like)
    return errors or found


def lookup(*rows, **spec):
    return {"area": {"rows": frame(rows, ["old", "new", "part"][: len(rows[0])]), "from": "old", "to": "new", **spec}}


def test_wide_columns_become_categories(tmp_path):
    assert cells(tmp_path, WIDE, wide="sex: *; value") == ROWS
    assert cells(tmp_path, WIDE, wide={"x": "Sex: x; value", "y": "Sex: y*"}) == ROWS
    assert cells(tmp_path, WIDE, wide={"x": "Sex: *"}) == [("A", "x", 320), ("B", "x", 800)]
    assert cells(tmp_path, frame(ROWS).pivot("area", index="category"), wide=["A", "B"], wide_role="area") == ROWS
    assert "twice" in cells(tmp_path, WIDE, wide={"x": "Sex: *", "y": "Sex: y; value"})
    assert cells(tmp_path, WIDE, wide=["All", "Sex: *"]).startswith("total_among_rows")


def test_filter_exclude_and_sum_over(tmp_path):
    years = pl.concat(frame(ROWS).with_columns(year=year) for year in (2020, 2021, 2022))
    assert cells(tmp_path, years, filter={"year": 2021}) == ROWS
    assert cells(tmp_path, years, exclude={"year": 2020}, sum_over="year") == [
        (area, sex, 2 * count) for area, sex, count in ROWS
    ]
    assert 'Did you mean "2022"' in cells(tmp_path, years, filter={"year": "2O22"})


@pytest.mark.parametrize("label", [5, 8, False])
def test_a_label_that_yaml_read_as_a_number_is_refused_with_the_advice_to_quote_it(tmp_path, label):
    rows = frame([("005", "No", 1), ("008", "No", 2), ("010", "Yes", 9)])
    assert "in quotes" in cells(tmp_path, rows, exclude={"area" if label else "category": label})


def test_recoding_inline(tmp_path):
    ages = frame([("A", str(age), 10 + age) for age in range(7)])
    bands = [("A", "0-4", 60), ("A", "5+", 31)]
    assert cells(tmp_path, ages, bands, recode={"category": {"0-4": ["0..4"], "5+": ["5.."]}}, allow="totals") == bands
    assert cells(tmp_path, frame(ROWS), recode={"area": {"B": "A"}}) == [("A", "x", 448), ("A", "y", 672)]
    assert "both" in cells(tmp_path, ages, recode={"category": {"young": ["0..4"], "old": ["4.."]}})


def test_a_change_of_boundaries_conserves_people(tmp_path):
    split = lookup(("A", "A", 1.0), ("B", "A", 0.25), ("B", "B", 0.75), weight="part")
    assert cells(tmp_path, frame(ROWS), recode=split) == [
        ("A", "x", 192.25),
        ("A", "y", 327.75),
        ("B", "x", 255.75),
        ("B", "y", 344.25),
    ]
    thirds = lookup(("A", "A", 1.0), *(("B", new, 0.3333) for new in "ABC"), weight="part")
    assert sum(count for _, _, count in cells(tmp_path, frame(ROWS), recode=thirds)) == pytest.approx(1120, rel=1e-14)
    assert cells(tmp_path, frame(ROWS), recode=lookup(("A", "B"), ("A", "B"), unlisted="drop")) == [
        ("B", "x", 107),
        ("B", "y", 213),
    ]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (lookup(("A", "A", 1.0), ("B", "A", 0.25), ("B", "B", 0.7), weight="part"), '"B" add to 0.95'),
        (lookup(("A", "A"), ("B", "A"), ("B", "B")), "column of weights"),
        (lookup(("A", "A")), "unlisted_label"),
        (lookup(("A", "A", -1.0), weight="part"), "negative_count"),
    ],
)
def test_a_lookup_that_would_lose_or_double_people_is_refused(tmp_path, rule, expected):
    assert expected in cells(tmp_path, frame(ROWS), recode=rule)


def with_sum(key, label, parts=None, noise=0):
    rows = TABLE.filter(pl.col(key).is_in(parts)) if parts else TABLE
    return summed(rows, key).with_columns(pl.col("count") + noise, pl.lit(label).alias(key)).select(TABLE.columns)


@pytest.mark.parametrize(
    ("rows", "label"),
    [
        (pl.concat([TABLE, with_sum("category", "All categories: tree")]), "All categories: tree"),
        (pl.concat([TABLE, with_sum("category", "trees")]), "trees"),
        (pl.concat([TABLE, with_sum("category", "broadleaf", ["ash", "oak"])]), "broadleaf"),
        (pl.concat([TABLE, with_sum("area", "K04", noise=2)]), "K04"),
        (pl.concat([with_sum("area", "North", codes(3)), TABLE]), "North"),
    ],
)
def test_a_total_or_subtotal_among_the_rows_is_caught(tmp_path, rows, label):
    assert cells(tmp_path, rows, TABLE.rows()).startswith("total_among_rows")
    assert f'"{label}"' in cells(tmp_path, rows, TABLE.rows())
    assert len(cells(tmp_path, rows, TABLE.rows(), allow="totals")) == rows.height


def test_a_total_in_a_column_that_is_summed_over_is_caught(tmp_path):
    rows = pl.concat(TABLE.with_columns(sex=pl.lit(sex)) for sex in ("All persons", "Men"))
    assert '"All persons"' in cells(tmp_path, rows, TABLE.rows(), sum_over="sex")


def test_a_made_up_table_whose_rows_add_up_by_accident_is_only_questioned(tmp_path):
    rows = long({"area": codes(4), "category": list("xyz")}, count=np.outer([11, 22, 33, 47], [1, 2, 3]))
    assert cells(tmp_path, rows, rows.rows()) == rows.rows()


@pytest.mark.parametrize("scale", [100, 1])
def test_percentages_and_shares_are_not_taken_for_counts(tmp_path, scale):
    rows = TABLE.with_columns(count=(scale * pl.col("count") / pl.col("count").sum().over("area")).round(4))
    assert cells(tmp_path, rows, TABLE.rows()).startswith("percentages")
