"""Zip, JSON, OpenDocument and statistical files; formats that are refused by name; and the limits on all of them."""

import gzip
import io
import json
import sys
import zipfile

import openpyxl
import polars as pl
import pyreadstat
import pytest
from intercensal.common import limits
from support.builds import run, succeed
from support.intake import CENSUS, HEADER, read_census
from support.saved import read, text, xlsx, zipped

OBJECTS = [dict(zip(HEADER, row, strict=True)) for row in CENSUS]
BOOK = xlsx(data=[HEADER, *CENSUS], other=[["a", 1]])


def edited(book, member, old, new):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    assert old in files[member]
    return zipped(files | {member: files[member].replace(old, new)})


def with_row(sheet, row, book=BOOK):
    return edited(book, f"xl/worksheets/sheet{sheet}.xml", b"</sheetData>", row + b"</sheetData>")


def formatted_far_away():
    book, out = openpyxl.load_workbook(io.BytesIO(BOOK)), io.BytesIO()
    for sheet in book:
        sheet["XFD1000000"].font = openpyxl.styles.Font(bold=True)
    book.save(out)
    return out.getvalue()


def ods(rows, more=""):
    def cell(value):
        return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    content = f"""<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="data">{body}{more}</table:table></office:spreadsheet></office:body></office:document-content>"""  # noqa: E501
    manifest = '<manifest:manifest xmlns:manifest="urn:oasis:names:tc:opendocument:xmlns:manifest:1.0"/>'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": manifest, "content.xml": content})


FAR_CELL = b'<row r="900000"><c r="XFD900000"><v>1</v></c></row>'
SAME = {
    "zip with notes": zipped(
        {"data/t.csv": text(), "t_MetaData.csv": "cube,title\n1,People\n", "__MACOSX/._t.csv": "x"}
    ),
    "zip of a workbook": zipped({"readme.txt": "Read me", "t.xlsx": BOOK}),
    "zip whose name leaves its folder": zipped({"../../escaped.csv": text()}),
    "rows": json.dumps([HEADER, *CENSUS]),
    "objects": json.dumps(OBJECTS, indent=2, ensure_ascii=False).encode("utf-16"),
    "lines": "\n".join(map(json.dumps, OBJECTS)),
    "wrapped objects": gzip.compress(json.dumps({"page": 1, "data": OBJECTS}).encode()),
    "ods": ods(
        [HEADER, *CENSUS], '<table:table-row table:number-rows-repeated="1048000"><table:table-cell/></table:table-row>'
    ),
    "an error in another sheet": with_row(2, b'<row r="2"><c r="A2" t="e"><v>#SPILL!</v></c></row>'),
    "a far cell in another sheet": with_row(2, FAR_CELL),
    "formats far away": formatted_far_away(),
}
REFUSED = {
    "two tables in a zip": (zipped({"a.csv": text(), "b.csv": text()}), ["several_sheets", 'sheet: "a.csv"']),
    "an unfinished zip": (zipped({"a.csv": text()})[:-30], ["unreadable_file", "zip"]),
    "zips in zips": (zipped({"a": zipped({"b": zipped({"c.csv": text()})})}), ["unreadable_file", "Unpack"]),
    "PC-Axis": ('CHARSET="ANSI";\nMATRIX="A";\n', ["PC-Axis", "CSV"]),
    "JSON-stat": (json.dumps({"class": "dataset", "dimension": {}, "value": [1]}), ["JSON-stat", "CSV"]),
    "older JSON-stat": (json.dumps({"dataset": {"dimension": {}, "value": [1]}}), ["JSON-stat"]),
    "RDS": (gzip.compress(b"X\n\0\0\0\3\0\4\2\2"), ["R data", "write.csv"]),
    "RData": (gzip.compress(b"RDX3\nX\n\0\0\0\3"), ["R data"]),
    "an error page": ("<!DOCTYPE html><html>", ["web page"]),
    "unfinished JSON": (json.dumps(OBJECTS)[:-9], ["unreadable_file", "JSON"]),
    "ragged JSON": (json.dumps([HEADER, CENSUS[0][:2]]), ["ragged_row", "row 1"]),
    "deep JSON": ("[" * 100_000, ["unreadable_file", "nested"]),
    "JSON with a key for each row": (json.dumps([{f"k{k}": 1} for k in range(9000)]), ["too_large"]),
    "too many columns": ("a," * 9000, ["too_large", "columns"]),
}


@pytest.mark.parametrize("form", SAME)
def test_a_format_gives_the_clean_cells(tmp_path, form):
    (tmp_path / "a" / "b").mkdir(parents=True)
    cells, errors, _ = read(tmp_path / "a" / "b", SAME[form])
    assert (errors, cells) == ("", sorted(CENSUS))
    assert not list(tmp_path.rglob("escaped.csv"))


@pytest.mark.parametrize("form", REFUSED)
def test_a_refusal_names_the_format_and_the_way_out(tmp_path, form):
    content, expected = REFUSED[form]
    errors = read(tmp_path, content)[1]
    assert [part for part in expected if part not in errors] == [], errors


def test_sheet_chooses_a_zips_file_and_a_json_decimal_is_never_a_thousand(tmp_path):
    assert read(tmp_path, zipped({"a.csv": text(CENSUS[:3]), "in/b.csv": text()}), sheet="b.csv")[0] == sorted(CENSUS)
    assert read(tmp_path, json.dumps([HEADER, ["005", "0-4", 101.234]]))[0] == [("005", "0-4", 101.234)]


PEOPLE = pl.DataFrame({"area": ["005"] * 3 + ["010"], "category": [1.0, 1.0, 2.0, 2.0]})


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_stata_and_spss_files_give_their_value_labels_or_their_codes(tmp_path, write):
    write(PEOPLE, str(tmp_path / "t"), variable_value_labels={"category": {1: "0-4", 2: "5-15"}})
    cells, errors, _ = read_census(tmp_path, {"file": "t", "records": True})
    assert (errors, cells) == ("", [("005", "0-4", 2), ("005", "5-15", 1), ("010", "5-15", 1)])
    cells = read_census(tmp_path, {"file": "t", "records": True, "columns": {"category": "category code"}})[0]
    assert cells == [("005", "1", 2), ("005", "2", 1), ("010", "2", 1)]


def test_a_range_names_codes_and_areas_whose_labels_differ_by_a_point_stay_apart(tmp_path):
    pyreadstat.write_dta(PEOPLE, str(tmp_path / "t"), variable_value_labels={"category": {1: "St. Paul", 2: "St Paul"}})
    spec = {"file": "t", "records": True}
    assert read_census(tmp_path, spec | {"exclude": {"category": "2..9"}})[0] == [("005", "St. Paul", 2)]
    assert "ambiguous_label" in read_census(tmp_path, spec | {"columns": {"area": "category", "category": "area"}})[1]


def test_a_sas_file_reads_and_without_the_extra_the_error_names_it(tmp_path, monkeypatch):
    pyreadstat.write_xport(PEOPLE, str(tmp_path / "t"))
    assert read_census(tmp_path, {"file": "t", "records": True})[0] == [
        ("005", "1", 2),
        ("005", "2", 1),
        ("010", "2", 1),
    ]
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert "[stats]" in read_census(tmp_path, {"file": "t", "records": True})[1]


def test_archives_and_json_have_limits(tmp_path, monkeypatch):
    for name in ("TEXT_BYTES", "JSON_BYTES", "ZIP_FILES"):
        monkeypatch.setattr(limits, name, 100)
    for content in (zipped({"t.csv": text() * 9}), json.dumps(OBJECTS), zipped({f"{k}.csv": "" for k in range(101)})):
        assert "too_large: s: proxies" in read(tmp_path, content)[1]


UNDECLARED = edited(BOOK, "xl/worksheets/sheet1.xml", b'<dimension ref="A1:C7"', b"<other")
BOMBS = {
    "one far cell": with_row(1, FAR_CELL, UNDECLARED),
    "one cell within the limit": with_row(1, b'<row r="40000"><c r="ALL40000"><v>1</v></c></row>', UNDECLARED),
    "a cell with no address": with_row(1, b'<row r="900000">' + b"<c/>" * 9000 + b"<c><v>1</v></c></row>", UNDECLARED),
    "repeats": ods(
        [HEADER],
        '<table:table-row table:number-rows-repeated="900000"><table:table-cell office:value-type="float" '
        'office:value="1" table:number-columns-repeated="9000"/></table:table-row>',
    ),
}


@pytest.mark.parametrize("form", BOMBS)
def test_a_tiny_workbook_that_would_fill_memory_is_refused_under_a_cap(tmp_path, form):
    (tmp_path / "t").write_bytes(BOMBS[form])
    done = run("sh", "-c", "ulimit -d 1500000; exec intercensal inspect t --sheet data", cwd=tmp_path, timeout=120)
    assert (done.returncode, "limit for a workbook" in done.stdout) == (1, True), done.stderr


def test_inspect_describes_a_file_and_its_block_reads_it(tmp_path):
    rows = [
        ("Ash", 1710, 1203, 415, 77),
        ("Elm", 3380, 980, 2210, 164),
        ("Oak", 4760, 3051, "..", 1018),
        ("Yew", 1530, 260, 351, 902),
    ]
    header = ("Région", "Ensemble", "farm", "shop", "mill")
    (tmp_path / "t.csv").write_bytes(
        text(rows, header, [["Jobs"], []], [[], ["Source: made up"]], delimiter=";").encode("cp1252")
    )
    shown = succeed("intercensal", "inspect", "t.csv", cwd=tmp_path).stdout
    facts = [
        "semicolons",
        "cp1252",
        "line 3",
        '"Jobs"',
        "Source: made up",
        "4 labels",
        "from 351 to 2,210",
        'marks ".."',
    ]
    assert [fact for fact in [*facts, 'suspected total among its columns: "Ensemble"'] if fact not in shown] == []
    block = {
        key.strip(): json.loads(value)
        for key, value in (line.split(": ", 1) for line in shown.split("\n\n")[-1].splitlines())
    }
    cells, errors, _ = read_census(tmp_path, block)
    assert (errors, len(cells), cells[0]) == ("", 12, ("Ash", "farm", 1203))
