"""Wide layouts, filters, recoding, boundary changes, and the traps of published tables."""

import numpy as np
import polars as pl
import pytest
from support.intake import frame, problems, read_census, staged
from support.made_up import area_lookup, codes, composition, long, summed, trend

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
    assert cells(tmp_path, frame(ROWS).pivot("category", index="area"), wide="*") == ROWS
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


def by_region(regions, noise, categories=3):
    """Each region's subtotal, a few people off, above its six districts."""
    rng = np.random.default_rng(regions)
    districts = rng.integers(500, 9_000, (regions, 6, categories))
    subtotals = districts.sum(axis=1, keepdims=True) + rng.choice([-noise, noise], (regions, 1, categories))
    return long(
        {"area": codes(7 * regions), "category": list("xyz")[:categories]},
        count=np.concatenate([subtotals, districts], axis=1),
    )


@pytest.mark.parametrize("rows", [by_region(4, 2), by_region(5, 20).reverse(), by_region(4, 0, categories=2)])
def test_subtotals_that_are_a_few_people_off_are_refused(tmp_path, rows):
    assert cells(tmp_path, rows, rows.rows()).startswith("total_among_rows")


def test_a_lone_subtotal_that_is_a_person_off_is_questioned(tmp_path):
    rows = by_region(3, 1).remove(pl.col("area").is_in(["008", "015"]))
    _, errors, warnings = read_census(tmp_path, rows, rows.rows())
    assert (errors, 'has "001"' in warnings) == ("", True)


def test_areas_of_very_uneven_size_are_not_taken_for_subtotals(tmp_path):
    rng = np.random.default_rng(0)
    for areas in [8, 30, 300] * 5:
        counts = rng.multinomial(rng.lognormal(8, 1.2, areas).astype(int), [0.9, 0.07, 0.03])
        rows = long({"area": codes(areas), "category": list("xyz")}, count=counts)
        assert read_census(tmp_path, rows, rows.rows())[1:] == ("", "")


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


def test_merged_areas_share_their_names_and_must_share_their_group(tmp_path):
    def merged(old):
        areas = {"rows": area_lookup(25, zone=2), "recode": {"area": {"025": old}}}
        return staged(tmp_path, composition(areas=24) | {"areas": areas, "roll_up": ["zone"]})

    assert sorted(merged("001").filter(setting="areas", area="001")["attribute_label"]) == [
        "Place 001 and Place 025",
        "zone0",
    ]
    assert '"002" in more than one zone' in problems(merged("002"), "error")


def test_a_split_area_keeps_its_rates_and_its_pieces_have_larger_variances(tmp_path):
    split = lookup(("001", "a", 0.25), ("001", "b", 0.75), weight="part", unlisted="keep")
    covariates = {"rows": pl.DataFrame({"area": ["001"], "rate": [0.4]}), "use": ["rate"], "recode": split}
    assert staged(tmp_path, trend(covariates=covariates)).filter(covariate="rate")[
        "covariate_value"
    ].to_list() == pytest.approx([0.4] * 2)
    survey = {"rows": composition()["survey"].with_columns(variance=0.003), "recode": split}
    pieces = staged(tmp_path, composition(survey=survey)).filter(pl.col("area").is_in(["a", "b"]), category="c0")
    assert pieces.sort("area")["variance"].to_list() == pytest.approx([0.012, 0.004])


def test_a_numeric_mark_applies_to_typed_columns_too(tmp_path):
    frame([*ROWS[:3], ("B", "y", 99999)]).write_parquet(tmp_path / "t.parquet")
    found, _, _ = read_census(tmp_path, {"file": "t.parquet", "marks": {"99999": 459}}, ROWS)
    assert found == ROWS


def test_text_that_may_have_a_thousands_point_is_questioned_in_any_format(tmp_path):
    rows = frame([("A", "x", "9.216"), ("A", "y", "625"), ("B", "x", "341"), ("B", "y", "2.140")])
    rows.write_excel(tmp_path / "t.xlsx")
    rows.write_parquet(tmp_path / "t.parquet")
    for file in ("t.xlsx", "t.parquet"):
        assert read_census(tmp_path, {"file": file}, ROWS)[1].startswith("ambiguous_number")
        assert read_census(tmp_path, {"file": file, "decimal": ","}, ROWS)[0][0] == ("A", "x", 9216)


def test_a_label_is_not_restored_to_another_that_stands_beside_it(tmp_path):
    like = [(area, sex, count) for area in ("1.1", "1.2", "1.10") for sex, count in (("x", 7), ("y", 9))]
    assert cells(tmp_path, frame(like[:4]), like) == like[:4]


def test_records_are_refused_where_they_would_hide_counts(tmp_path):
    assert "would ignore" in cells(tmp_path, frame(ROWS), records=True)
    assert cells(tmp_path, frame(ROWS), records=True, sum_over="count") == [(*row[:2], 1) for row in ROWS]
    study = composition() | {"areas": {"rows": area_lookup(24), "records": True}}
    assert "cannot be records" in problems(staged(tmp_path, study), "error")


def test_a_trends_population_is_the_total_and_not_the_count_beside_it(tmp_path):
    truth = trend()["truth"]
    for given in (truth, truth.drop("count"), truth.drop("count").rename({"total": "count"})):
        rows = staged(tmp_path, trend(area_totals=given)).filter(record="row", setting="area_totals")
        assert rows["count"].sum() == truth["total"].sum()


@pytest.mark.parametrize(("value", "advice"), [("<5", '{"<5": 2.5}'), ("count", "the header again")])
def test_the_advice_for_text_among_counts_fits_the_text(tmp_path, value, advice):
    assert advice in cells(tmp_path, frame([("A", "x", "7"), ("A", "y", value), ("B", "x", "9"), ("B", "y", "8")]))
