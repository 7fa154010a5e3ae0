"""The layouts in which statistical offices serve tables, each read to the same cells."""

import pytest
from support.intake import problems, staged
from support.saved import read, text, xlsx

WIDE = [("Ash", 1203, 415, 77), ("Elm", 980, 2210, 164), ("Oak", 3051, 642, 1018)]
HEADER = ("place", "farm", "shop", "mill")
CELLS = sorted((row[0], job, count) for row in WIDE for job, count in zip(HEADER[1:], row[1:], strict=True))
SPEC = {"columns": {"area": "place"}, "wide": ["farm", "shop", "mill"], "allow": "totals"}
PLAIN = text(WIDE, HEADER)
BLOCKS = [
    ["place", "Jobs", None, None, "Error", None, None],
    [None, *HEADER[1:], *HEADER[1:]],
    *([*row, 9, 8, 7] for row in WIDE),
]
PIVOT = [("" if k % 3 else area, job, count) for k, (area, job, count) in enumerate(CELLS)]

SAME = {
    "a rule and notes": (PLAIN + "-------\nBase changed, 2031\nUpdated: 3.4.2035\n", {}),
    "a legend": (PLAIN + '\nSymbol legend:\nx,suppressed to meet the rules\n\nFootnotes:\n1,"At midyear."\n', {}),
    "a padded legend": (
        xlsx(data=[HEADER, *WIDE, [], ["Special value"], [":", "not available"], ["p", "provisional"]]),
        {},
    ),
    "stray quotes in a note": (PLAIN + '"Cite the "Jobs" table, please."\n', {}),
    "an open quote in a note": (PLAIN + '\n"Figures are for jobs and not for people\nMore notes follow here\n', {}),
    "a stub": (text([["Geography"], *WIDE], HEADER), {}),
    "a stub in a sheet": (xlsx(data=[HEADER, ["Geography"], *WIDE]), {}),
    "units": (text([["", "Number", "", ""], *WIDE], HEADER), {}),
    "labels under codes": (
        text([["Name", "Total:!!farm", "Total:!!shop", "Total:!!mill"], *WIDE], ["place", "J1", "J2", "J3"]),
        {"wide": "Total:!!*"},
    ),
    "a block by pattern": (xlsx(data=BLOCKS), {"wide": "Jobs / *"}),
    "a block by name": (text(BLOCKS[1:], BLOCKS[0]), {"wide": "Jobs"}),
    "a block's columns": (xlsx(data=BLOCKS), {"wide": {job: f"Jobs: {job}" for job in HEADER[1:]}}),
    "flags": (text([("Ash", "1,203 p", "415E", "77*"), ("Elm", "980 (r)", "2210 be", 164), WIDE[2]], HEADER), {}),
    "full-width digits": (PLAIN.replace("1203", "１２０３"), {}),
    "trailing NULs": (PLAIN + "\0" * 500, {}),
    "padded fields": (PLAIN.replace("Elm", "Elm\0\0\0"), {}),
    "exponents": (text([(place, *(f"{count:.3E}" for count in counts)) for place, *counts in WIDE], HEADER), {}),
    "a break in the first row": (
        text([(*row, "a\nb" if row == WIDE[0] else "") for row in WIDE], [*HEADER, "x"], lineterminator="\r\n"),
        {},
    ),
    "a long field": (text([(*row, "word " * 40_000) for row in WIDE], [*HEADER, "x"], above=[["Title"]]), {}),
    "labels given once": (text(PIVOT, ["place", "category", "count"]), {"wide": None}),
    "an outer label given once": (
        text(
            [("" if k else year, *row) for year in (2030, 2031) for k, row in enumerate(PIVOT)],
            ["year", "place", "category", "count"],
        ),
        {"wide": None, "filter": {"year": "2031"}},
    ),
    "packed keys": (
        text(
            [(f"A,{job},{area}", f"{count} ") for area, job, count in CELLS],
            ["freq,job,geo\\TIME", "2031 "],
            delimiter="\t",
        ),
        {"wide": None, "columns": {"area": "geo", "category": "job", "count": "2031"}},
    ),
    "two dimensions, one filtered": (
        text(
            [(*row, 1, 1, 1) for row in WIDE],
            ["place", *(f"{year} {job}" for year in (2030, 2031) for job in HEADER[1:])],
        ),
        {"wide": "* *", "wide_role": ["year", "category"], "filter": {"year": "2030"}},
    ),
    "punctuation and width": (
        text(
            [
                (area, {"Ash": f"{job}.", "Elm": job}.get(area, job.replace("m", "ｍ")), count)
                for area, job, count in CELLS
            ],
            ["place", "category", "count"],
        ),
        {"wide": None},
    ),
}

REFUSED = {
    "repeated names": (xlsx(data=BLOCKS), ["duplicate_column", '"Jobs / farm", "Error / farm"']),
    "a suppressed first row": (text([("Ash", "x", "x", "x"), *WIDE[1:]], HEADER), ["not_a_number", "line 2", "null"]),
    "an empty first row": (text([("Ash", "", "", ""), *WIDE[1:]], HEADER), ["not_a_number", "line 2"]),
    "a cut last row": (PLAIN + "\nYew,310\n", ["ragged_row", "line 6"]),
    "data below notes": (PLAIN + "Second table:\nYew,1,2,3\n", ["ragged_row", "line 5"]),
    "a unit": (text([("Ash", "12k", 1, 1), *WIDE[1:]], HEADER), ["not_a_number", "plain number"]),
    "a top code": (text([("Ash", "2,500+", 1, 1), *WIDE[1:]], HEADER), ["not_a_number", "best value"]),
    "a code": (text([("Ash", -999, 1, 1), *WIDE[1:]], HEADER), ["negative_count", '{"-999": null}']),
    "a NUL in a number": (PLAIN.replace("2210", "22\x0010"), ["unreadable_file", "NUL", "line 3"]),
    "a line past the limit": (PLAIN + "Yew,1,2," + "3" * (1 << 20), ["too_large", "line 5"]),
}


@pytest.mark.parametrize("form", SAME)
def test_a_layout_gives_the_clean_cells(tmp_path, form):
    content, settings = SAME[form]
    cells, errors, _ = read(tmp_path, content, CELLS, **SPEC | settings)
    assert (errors, cells) == ("", CELLS)


@pytest.mark.parametrize("form", REFUSED)
def test_what_may_be_data_is_refused_and_never_advised_to_be_zero(tmp_path, form):
    content, expected = REFUSED[form]
    errors = read(tmp_path, content, CELLS, **SPEC)[1]
    assert [part for part in expected if part not in errors] == [], errors
    assert ": 0}" not in errors


@pytest.mark.parametrize(
    ("form", "code"),
    [("flags", "number_flagged"), ("labels given once", "labels_repeated"), ("punctuation and width", "label_respelt")],
)
def test_whatever_was_assumed_is_a_warning(tmp_path, form, code):
    assert code in read(tmp_path, SAME[form][0], CELLS, **SPEC | SAME[form][1])[2]


def test_a_mark_stands_for_itself_with_any_flag_and_one_that_loses_a_figure_is_questioned(tmp_path):
    content = text([("Ash", ": c", "415 p", 77), *WIDE[1:]], HEADER)
    cells, errors, warnings = read(tmp_path, content, CELLS, **SPEC, marks={":": 1203, "415 p": 0})
    assert (errors, cells[0]) == ("", CELLS[0])
    assert "loses those people" in warnings


@pytest.mark.parametrize(
    "labels", [("A", "A-", "A*"), ("1.5", "15", "1-5"), ("65", "65+", "<65"), ("St. Ives", "St Ives", "x")]
)
def test_labels_that_a_sign_tells_apart_or_that_share_a_cell_stay_apart(tmp_path, labels):
    rows = sorted((area, label, 100 + 37 * k) for area in "pq" for k, label in enumerate(labels))
    assert read(tmp_path, text(rows), rows, allow="totals")[0] == rows


def test_a_flag_that_is_mostly_blank_is_not_repeated_downward(tmp_path):
    rows = [(flag, *row) for flag, row in zip(["x", "", "", "x", "", "", "", "", ""], CELLS, strict=True)]
    cells = read(tmp_path, text(rows, ["flag", "area", "category", "count"]), CELLS, exclude={"flag": "x"})[0]
    assert len(cells) == 7


@pytest.mark.parametrize(("parts", "key"), [(("01", "003"), "01003"), (("1", "Ash"), "1 / Ash")])
def test_a_key_in_several_columns_is_one_label(tmp_path, parts, key):
    rows = [(*place, job, 10) for place in (parts, ("02", "117")) for job in "xy"]
    (tmp_path / "t.csv").write_text(text(rows, ["state", "county", "category", "count"]))
    study = {
        "kind": "composition",
        "columns": {"area": ["state", "county"]},
        "proxies": [{"file": "t.csv"}],
        "area_totals": {"file": "t.csv", "sum_over": "category"},
        "category_totals": {"file": "t.csv", "sum_over": "area"},
    }
    records = staged(tmp_path, study)
    assert problems(records, "error") + problems(records, "warning") == ""
    assert records.filter(record="row", setting="area_totals", area=key)["count"].item() == 20
    assert records.filter(record="row", setting="category_totals")["count"].to_list() == [20, 20]


def test_repeated_names_are_no_fault_in_columns_that_nobody_asked_for(tmp_path):
    extra = ["Total", "Total", "Margin of error", "Margin of error", "Cluster", "Cluster"]
    (tmp_path / "t.csv").write_text(text([(*row, *range(6)) for row in WIDE], [*HEADER, *extra]))
    wide = {"file": "t.csv", **SPEC, "marks": {"-": None}}
    study = {"kind": "composition", "proxies": [wide], "survey": wide, "area_totals": wide | {"sum_over": "category"}}
    assert problems(staged(tmp_path, study), "error") == ""


@pytest.mark.parametrize("name", ["category", "stratum"])
def test_wide_columns_add_up_to_area_totals(tmp_path, name):
    (tmp_path / "t.csv").write_text(PLAIN)
    wide = {"file": "t.csv", **SPEC}
    study = {"kind": "composition", "proxies": [wide], "survey": wide, "area_totals": wide | {"sum_over": name}}
    totals = staged(tmp_path, study).filter(record="row", setting="area_totals").sort("area")
    assert totals["count"].to_list() == [sum(row[1:]) for row in WIDE]
