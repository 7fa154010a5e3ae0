import json

import jsonschema
import pytest
import yaml
from intercensal.common.problems import CommandError
from intercensal.settings import json_schema, restore, validate
from intercensal.settings.study_file import read_study_files
from support.builds import ROOT, run, shared, succeed, write_studies
from support.intake import problems, staged
from support.made_up import composition, relabelled, setting

TEXT = "Zürich:\n  kind: composition\n  filter: {code: [005, 010, No, 5-15, 2024-01-02, 1.10]}\n"
READ = {"Zürich": {"kind": "composition", "filter": {"code": ["005", "010", "No", "5-15", "2024-01-02", "1.10"]}}}
VALID = {"kind": "composition", "proxies": ["census"], "area_totals": "totals", "survey": "survey"}
LAUGHS = "a0: &a0 [x, x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{k}: &a{k} [{f'*a{k - 1}, ' * 10}]\n" for k in range(1, 12)
)


def read(folder, content):
    (folder / "s.yml").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_study_files([folder / "s.yml"]).studies


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\t\n"])
def test_a_study_file_keeps_its_labels_as_typed_however_it_was_saved(tmp_path, encoding, line_end):
    assert read(tmp_path, TEXT.replace("\n", line_end).encode(encoding)) == READ


def test_no_break_spaces_from_a_web_page_count_as_spaces(tmp_path):
    assert read(tmp_path, TEXT.replace("  ", "\u00a0" * 2).replace(": ", ":\u00a0")) == READ


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (TEXT.replace("  kind", "\tkind"), "line 2: a tab"),
        (TEXT + "  kind: trend\n", 'line 4: "kind" is given twice, first on line 2'),
        ("a:\n  filter: {x: {{ y }}}\n", "needs quotes"),
        ("a: [1, 2\n", "line 2"),
        ("", "holds no study"),
        ("kind: trend\n", "no study's name"),
        ("a: !!python/object/apply:os.getcwd []\n", "line 1"),
        (LAUGHS, "limit"),
        ("a: " + "[" * 5000, "limit"),
        ("a: &a [*a]\n", "inside itself"),
        ("#" * (11 << 20), "limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_study_file_is_refused_with_its_cause(tmp_path, content, expected):
    with pytest.raises(CommandError, match=expected):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"kind": "compositon"}, 'Did you mean "composition"'),
        ({"area_totals": None, "area_total": "t"}, 'area_total is not a setting. Did you mean "area_totals"'),
        ({"survey": {"ref": "s", "filtre": {}}}, 'survey.filtre is not a setting. Did you mean "filter"'),
        ({"survey": {"ref": "s", "file": "s.csv"}}, "exactly one of ref, source, file and study"),
        ({"survey": {"study": "s", "records": True}}, "reads a study, so it takes no records"),
        ({"survey": {"ref": "s", "recode": {"area": {"ref": "l", "from": "a", "too": "b"}}}}, 'Did you mean "to"'),
        ({"survey": None}, "survey and category_totals are both missing"),
        ({"columns": {"catgory": "x"}}, 'Did you mean "category"'),
        ({"methods": ["gspre"]}, 'Did you mean "gspree"'),
        ({"survey": None, "category_totals": "t", "publish": "gspree"}, "needs a survey"),
        ({"confidence": 95}, "confidence is 95, but should be less than 1"),
        ({"design_effect": 0}, "design_effect is 0, but should be greater than 0"),
        ({"fit_by": "region"}, "areas is missing"),
        ({"proxies": ["census", "census"]}, "its own name"),
    ],
)
def test_a_faulty_setting_gets_one_message(change, expected):
    study, found = validate("s", {key: value for key, value in (VALID | change).items() if value is not None})
    assert study is None
    assert len(found) == 1, found
    assert expected in found[0].text


def test_settings_survive_being_stored_without_the_words_that_refit_nothing():
    for given in yaml.safe_load((ROOT / "dbt_project.yml").read_text())["vars"]["intercensal_demo"].values():
        plain = {
            name: value for name, value in given.items() if name not in ("title", "description", "unit", "sources")
        }
        assert restore(json.dumps(validate("s", given)[0].model_dump(mode="json"))) == validate("s", plain)[0]


def test_packages_of_different_versions_get_a_clear_error(tmp_path):
    assert "the dbt package is version 0.0.1" in problems(staged(tmp_path, VALID, "0.0.1"), "error")


def test_the_schema_accepts_the_shared_studies_and_rejects_a_typo():
    for path in shared("studies").glob("*.yml"):
        jsonschema.validate(yaml.safe_load(path.read_text()), json_schema())
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"s": VALID | {"replicate": 1}}, json_schema())


@pytest.mark.parametrize("kind", ["composition", "crosstab", "trend", "coverage", "mean"])
def test_init_writes_a_valid_study_and_overwrites_nothing(tmp_path, kind):
    succeed("intercensal", "init", "--kind", kind, cwd=tmp_path)
    path = tmp_path / "studies.yml"
    path.write_text(path.read_text().replace("  # areas", "  areas").replace("  # roll_up", "  roll_up"))
    assert validate("s", read_study_files([path]).studies["my_study"])[1] == []
    jsonschema.validate(
        yaml.safe_load(path.read_text()), json.loads((tmp_path / "intercensal.schema.json").read_text())
    )
    assert run("intercensal", "init", cwd=tmp_path).returncode == 1


@pytest.mark.slow
def test_check_lists_every_problem_with_its_file_and_line_and_fits_nothing(tmp_path):
    good = composition()
    studies = {
        "two_faults": good
        | {"survey": setting(good["survey"], {"count": -1}, area="002"), "truth": {"file": "gone.csv"}},
        "mismatch": good | {"survey": relabelled(good["survey"], "category", {"c2": "c3"})},
        "no_room": good | {"survey": None, "structural_zeros": [{"category": "c2"}]},
        "typo": {"kind": "trend", "survey": "s", "sead": 1},
        "good": good,
    }
    path = write_studies(tmp_path, studies)
    done = run("intercensal", "check", path, "--json")
    found = {(row["study"], row["code"]): (row["file"], row["line"]) for row in json.loads(done.stdout)["problems"]}
    assert done.returncode == 1
    assert found.pop(("no_room", "impossible_margins"))[0] == str(path)
    assert found == {
        ("two_faults", "negative_count"): ("two_faults_survey.csv", 5),
        ("two_faults", "missing_file"): ("gone.csv", None),
        ("mismatch", "label_mismatch"): ("mismatch_survey.csv", 4),
        ("typo", "unknown_setting"): (str(path), path.read_text().splitlines().index("  sead: 1") + 1),
    }
    assert "fitting" not in done.stderr
    assert not list(tmp_path.glob("*.duckdb"))


@pytest.mark.parametrize(
    "arguments", [[], ["build"], ["build", "gone.yml", "--warehouse", "w.duckdb"], ["report", "--out"]]
)
def test_wrong_usage_exits_2(arguments):
    assert run("intercensal", *arguments).returncode == 2
