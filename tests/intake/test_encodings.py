"""Text gives the same labels in every listed encoding, however short the file is and however late its first accent."""

import io
import json

import polars as pl
import pyreadstat
import pytest
from intercensal.common.encodings import detect_encoding
from support.intake import CENSUS, HEADER, read_census
from support.saved import read, text

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
WESTERN = ["é", "Åland", "£10–£20", "ÅÄÖ", "½", "Šœur", "Älter, “16+”"]
OTHER_SCRIPTS = ["Łódź", "≥65", "Москва", "القاهرة", "東京都"]


def decoded(content, declared=None):
    return content.decode(detect_encoding(io.BytesIO(content), declared))


@pytest.mark.parametrize("plain_rows", [0, 1, 20_000])
@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
def test_a_table_decodes_to_what_was_saved(encoding, plain_rows):
    for label in WESTERN if encoding == "cp1252" else WESTERN + OTHER_SCRIPTS:
        table = "area,count\n" + "Ash,12\n" * plain_rows + f"{label},7\n"
        assert decoded(table.encode(encoding)) == table


def test_a_byte_order_mark_outranks_the_setting_which_outranks_the_guess():
    assert decoded("Łódź,1\n".encode("cp1250"), "cp1250") == "Łódź,1\n"
    assert decoded("Łódź,1\n".encode("utf-8-sig"), "cp1250") == "Łódź,1\n"


def test_rows_added_to_utf_8_in_windows_1252_are_named(tmp_path):
    errors = read(tmp_path, text([("005", "Älter", 1)]).encode() + "010,Älter,2\n".encode("cp1252"))[1]
    assert errors.startswith("unreadable_file")
    assert "line 3" in errors


@pytest.mark.parametrize("label", ["Älter", "Café"])
def test_rows_added_to_windows_1252_in_utf_8_are_refused(tmp_path, label):
    errors = read(tmp_path, text([("005", label, 1)]).encode("cp1252") + f"010,{label},2\n".encode())[1]
    assert "has bytes that are not utf-8" in str(errors)


def test_json_in_windows_1252_is_read_with_a_warning(tmp_path):
    cells, errors, warnings = read(tmp_path, json.dumps([HEADER, *CENSUS], ensure_ascii=False).encode("cp1252"))
    assert (errors, cells) == ("", sorted(CENSUS))
    assert "encoding_assumed" in warnings


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("form", ["Stata's labels", "Stata's text", "SAS transport"])
def test_a_statistical_file_that_states_no_encoding_gives_its_labels(tmp_path, form, encoding):
    path, label = tmp_path / "t", "Šœur".encode(encoding)
    # The writer knows only UTF-8, so a placeholder of the same length is replaced afterwards.
    placeholder = "Q" * len(label)
    people = pl.DataFrame({"area": ["005"], "category": [1.0 if form == "Stata's labels" else placeholder]})
    if form == "SAS transport":
        pyreadstat.write_xport(people, str(path))
    else:
        value_labels = {"category": {1: placeholder}} if form == "Stata's labels" else None
        pyreadstat.write_dta(people, str(path), version=13, variable_value_labels=value_labels)
    path.write_bytes(path.read_bytes().replace(placeholder.encode(), label))
    cells, errors, warnings = read_census(tmp_path, {"file": "t", "records": True}, [("005", "Šœur", 1)])
    assert (errors, cells) == ("", [("005", "Šœur", 1)])
    assert ("encoding_assumed" in warnings) == (encoding == "cp1252")
