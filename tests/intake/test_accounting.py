"""Every row of figures is used, dropped by a setting, or named in a problem."""

import random
import re

import pytest
from support.intake import notes, problems, staged
from support.saved import text, xlsx

JOBS = ["farm", "shop", "mill", "mine"]
LABELS = ["Source du Nord", "*Gum", "#4", "Notes from the Hill", "[a] Ash", "† Yew", "Copyright Lane End", "Elm, town"]
LABELS += [
    "The long valley of the north",
    "Oak:",
    "2021",
    "(c)over",
    "-",
    "Note 5 West",
    "Ash",
    "Fir",
    "Åland",
    "01001",
]
TITLES = [
    ["Jobs by place"],
    ["Table 4:", "Jobs"],
    ["Date:", 2031],
    ["Counts, as at 31.12.2030"],
    [],
    ["Office", "", ""],
]
NOTES = [
    ["Source: made up"],
    ["Notes:"],
    [1, "Counts are rounded."],
    ["x", "suppressed to meet the rules"],
    ["-----"],
    [],
]
NOTES += [["Updated:", "3.4.2035"], ["Rounded to the nearest 5", 10, "or 100 as the rules ask"], ["© The Office"]]
NOTES += [["Rows in all", 12], ["North"], ["Source:", "Census", 2031]]


def read(folder, content, jobs, **spec):
    (folder / "t.dat").write_bytes(content.encode() if isinstance(content, str) else content)
    margin = {"file": "t.dat", "columns": {"area": "place"}, "wide": jobs, "allow": "totals"} | spec
    return staged(folder, {"kind": "crosstab", "dimensions": ["category"], "margins": [margin]})


def people(records):
    return records.filter(record="row")["count"].sum()


@pytest.mark.parametrize("batch", range(8))
def test_the_figures_read_add_up_to_those_written_or_a_problem_names_the_line(tmp_path, batch):
    whole = 0
    for seed in range(25 * batch, 25 * batch + 25):
        rng = random.Random(seed)
        jobs, labels = JOBS[: rng.randint(1, 4)], rng.sample(LABELS, rng.randint(2, 8))
        rows = [[label, *(rng.choice([rng.randint(0, 99), rng.randint(1800, 9999)]) for _ in jobs)] for label in labels]
        written, grouped = sum(sum(row[1:]) for row in rows), rng.choice(["{}", "{}", "{:,}"])
        body = [[row[0], *map(grouped.format, row[1:])] for row in rows]
        for _ in range(rng.choice([0, 0, 1, 2])):
            body.insert(rng.randint(1, len(body)), rng.choice([[], [], [], [], rng.choice(NOTES)]))
        above, below = rng.sample(TITLES, rng.randint(0, 3)), rng.sample(NOTES, rng.randint(0, 4))
        lines = [*above, *([[]] if above else []), ["place", *jobs], *body, *[[]] * rng.randint(0, 2), *below]
        ending = [""] * rng.choice([0, 0, 1, 3])
        lines = [[*line, *ending] if line else line for line in lines]
        content = xlsx(data=lines) if seed % 5 == 0 else text(lines[1:], lines[0], delimiter=rng.choice(",,\t"))
        records = read(tmp_path, content, jobs)
        named = [line for line in records.filter(record="problem")["line"] if line]
        if problems(records, "error"):
            assert named, (seed, problems(records, "error"))
        elif (found := people(records)) != written:
            # A note that has the form of a row counts as one, as it would for a person.
            strays = sum(line[1] for line in lines if line[:1] in (["Rows in all"], ["Rounded to the nearest 5"]))
            dates = 2031 * sum(line[:1] == ["Source:"] for line in lines)
            assert written < found <= written + strays + dates, (seed, lines)
        whole += not problems(records, "error")
    assert whole >= 12


def test_plain_notes_are_a_line_of_the_summary_and_one_with_numbers_is_a_warning(tmp_path):
    table = [["Ash", 120, 41, 7], ["Elm", 98, 221, 16]]
    plain = read(tmp_path, text(table, ["place", *JOBS[:3]], below=[[], ["Updated:", 2031]]), JOBS[:3])
    assert (problems(plain, "warning"), notes(plain)) == ("", 'Its lines from 5 on are notes: "Updated: 2031".')
    doubtful = read(tmp_path, text(table, ["place", *JOBS[:3]], below=[["Notes:"], ["Yew", 310]]), JOBS[:3])
    assert re.match(r"notes_skipped.*line 5.*Yew 310", problems(doubtful, "warning"))


def test_rows_above_a_header_that_was_sorted_in_are_not_lost(tmp_path):
    content = text([["Yew", 5, 90]], ["place", *JOBS[:2]], above=[["Ash", 120, 41], ["Elm", 98, 21]])
    assert re.match(r"ragged_row.*line 1\b", problems(read(tmp_path, content, JOBS[:2]), "error"))


@pytest.mark.parametrize("save", [lambda lines: text(lines[1:], lines[0]), lambda lines: xlsx(data=lines)])
def test_tables_below_one_another_are_named_as_such(tmp_path, save):
    table = [["Job", *JOBS[:3]], ["place"], ["Ash", 120, 41, 7], ["Elm", 98, 221, 16], []]
    records = read(tmp_path, save([["Male"], *table, ["Female"], *table]), JOBS[:3])
    assert re.match(r"several_tables.*line 8\b", problems(records, "error"))


def regions(rng):
    """Codes of three levels, in no order. Some regions have one district."""
    districts = {
        f"{country}{region}{district}": [rng.randint(500, 9000) for _ in JOBS]
        for country in ("XA", "XB", "XC")
        for region in range(1, 5)
        for district in range(rng.randint(1, 3))
    }
    larger = {code[:length] for code in districts for length in (2, 3)}
    rows = [
        [
            code,
            *map(
                sum, zip(*(counts for district, counts in districts.items() if district.startswith(code)), strict=True)
            ),
        ]
        for code in sorted({*larger, *districts})
    ]
    return rng.sample(rows, len(rows)), sum(map(sum, districts.values()))


def test_all_subtotals_are_reported_at_once_with_patterns_that_leave_them_out(tmp_path):
    rows, everyone = regions(random.Random(0))
    content = text(rows, ["place", *JOBS])
    error = problems(read(tmp_path, content, JOBS, allow=[]), "error")
    assert 'So would 14 more. Leave them out, as with  exclude: {"place": ["??", "???"]}' in error
    for setting in ({"exclude": {"place": ["??", "???"]}}, {"filter": {"place": "X???"}}):
        records = read(tmp_path, content, JOBS, allow=[], **setting)
        assert (people(records), problems(records, "warning")) == (everyone, "")
        assert f"{4 * 15} of its {4 * len(rows)} rows are left out" in notes(records)


@pytest.mark.parametrize("mark", ["*", "?", ".."])
def test_a_mark_that_the_file_happens_to_lack_is_no_pattern(tmp_path, mark):
    records = read(tmp_path, text([["1", 120], ["2", 98]], ["place", "farm"]), ["farm"], exclude={"place": mark})
    assert (people(records), problems(records, "warning")[:15]) == (218, "unmatched_label")


TABLE = [["Ash", 120, 41], ["Elm", 98, 221], ["Oak", 7, 16]]


@pytest.mark.parametrize(
    ("content", "line"),
    [
        (text([["Yew", "ca. 1200", "ca. 340"], *TABLE], ["place", *JOBS[:2]]), 2),
        (xlsx(data=[["place", *JOBS[:2]], ["Yew", None, None], *TABLE]), 2),
        (text(TABLE, ["place", *JOBS[:2]], below=[["Yew Valley;1200;340"]]), 5),
        (text(TABLE, ["place", *JOBS[:2]], below=[["Yew Valley\t1200\t340"]]), 5),
    ],
    ids=["words", "blanks", "semicolons", "tabs"],
)
def test_a_row_that_passes_for_a_header_or_a_note_is_named(tmp_path, content, line):
    assert line in read(tmp_path, content, JOBS[:2]).filter(record="problem")["line"]


def test_counts_that_look_like_years_are_read_and_a_row_of_years_is_not(tmp_path):
    indexed = text([["", "Yew", 1950, 2010], *(["x", *row] for row in TABLE)], ["", "place", *JOBS[:2]])
    assert people(read(tmp_path, indexed, JOBS[:2])) == 503 + 1950 + 2010
    dated = text([["", 2021, 2021], ["", "Persons", ""], *TABLE], ["place", *JOBS[:2]])
    assert people(read(tmp_path, dated, JOBS[:2])) == 503
    rows = [["Ash", "farm", 31], ["Ash", "shop", 6], [], ["Rest:", "farm", 1957], ["Rest:", "shop", 2015]]
    assert people(read(tmp_path, text(rows, ["place", "category", "count"]), None)) == 37 + 1957 + 2015


@pytest.mark.parametrize("setting", [{"exclude": {"region": "South"}}, {"filter": {"region": "North"}}])
def test_a_region_that_is_given_once_stands_for_its_whole_group(tmp_path, setting):
    rows = [["North", *TABLE[0]], ["", *TABLE[1]], ["South", *TABLE[2]], ["", "Yew", 55, 66]]
    assert people(read(tmp_path, text(rows, ["region", "place", *JOBS[:2]]), JOBS[:2], **setting)) == 480
