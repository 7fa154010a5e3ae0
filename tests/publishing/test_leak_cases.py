"""The cases in ../shared in which 1.2.0 let figures out. The auditor finds nothing now, and does on that version."""

import shutil
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

import openpyxl
import polars as pl
import pytest
import yaml
from support import released
from support.auditor import Auditor, Edition
from support.builds import ROOT, Built, query, run, shared

FAR_OFF = "2099-06-30 09:30"


@dataclass
class Case:
    """A case's folder, and the commands that run in it: this version's, or those of the checkout `earlier`."""

    folder: Path
    earlier: Path | None = None
    allowed: set = field(default_factory=set)
    merges: dict = field(default_factory=dict)

    def command(self, *arguments, may_fail=False):
        env = {"PYTHONPATH": str(self.earlier / "python_udfs")} if self.earlier else None
        done = run("intercensal", *arguments, "--warehouse", "w.duckdb", cwd=self.folder, env=env)
        assert may_fail or done.returncode == 0, done.stdout + done.stderr
        return done

    def build(self, file="studies.yml"):
        return self.command("build", file)

    def edit(self, file, old, new):
        (self.folder / file).write_text((self.folder / file).read_text().replace(old, new))

    def allow_all(self):
        self.allowed = set(self.warehouse("select study, release from releases").rows())

    def warehouse(self, text):
        return query(self.folder / "w.duckdb", text)

    def published(self, text):
        return query(self.folder / "copy.duckdb", text)

    def edition(self, name="copy"):
        self.command("publish", f"{name}.duckdb")
        self.command("report", "--out", f"{name}.html")
        return Edition(self.folder / f"{name}.duckdb", self.folder / f"{name}.html")

    def leaks(self):
        return Auditor(self.folder / "w.duckdb", self.merges).leaks(self.edition(), self.allowed)


def one_build(case):
    case.build()
    case.allow_all()


def two_releases(case):
    case.build()
    case.edition("first")
    case.edit("studies.yml", "  disclosure:", "  roll_up: [county]\n  disclosure:")
    one_build(case)


def a_merger(case):
    case.build()
    case.edition("first")
    case.build("studies2.yml")
    case.merges = {"E09000099": ["E09000001", "E09000033"]}
    case.allow_all()


def the_readmes_study(case):
    """Undated, it has its census in the report alone."""
    study = yaml.safe_load((ROOT / "README.md").read_text().split("```yaml")[1].split("```")[0])["languages"]
    study["disclosure"] = {"round_to": 5, "withhold_below": 100, "protect": True}
    undated = {key: value for key, value in study.items() if key != "census_period"}
    undated["survey"] = {"file": study["survey"]["file"]}
    shutil.copytree(ROOT / "seeds", case.folder / "seeds")
    (case.folder / "studies.yml").write_text(yaml.safe_dump({"dated": study | {"period": 2029}, "undated": undated}))
    one_build(case)


def a_withdrawal(case):
    case.build()
    case.edit("areas.csv", "A7,", "B9,Elsewhere,R9\nA7,")
    case.build()
    case.command("withdraw", "s", "--release", "1", "--note", "Wrong population")
    case.build()
    (case.folder / "pop.csv").rename(case.folder / "people.csv")
    case.edit("studies.yml", "pop.csv", "people.csv")
    case.build()


def a_moved_embargo(case):
    case.build()
    case.command("approve", "s", "--at", "2098-01-01")
    case.edit("pop.csv", "A0,", "A0,9")
    case.build()
    end = datetime.now(UTC) + timedelta(seconds=10)
    # The user means release 1, which alone has been reviewed.
    if case.command("approve", "s", "--at", end.isoformat(), may_fail=True).returncode == 0:
        time.sleep(max((end - datetime.now(UTC)).total_seconds(), 0))
    case.allowed = {("s", 1)}


def an_embargoed_chain(case):
    case.build()
    end = datetime.now(UTC) + timedelta(seconds=20)
    for study in ("first", "later"):
        case.command("approve", study, "--at", end.isoformat())
    case.command("withdraw", "first", "--release", "1", "--note", "Wrong; must not go out")
    time.sleep((end - datetime.now(UTC)).total_seconds())


def settings_that_skip_review(case):
    case.build()
    case.command("approve", "words")
    case.command("approve", "off", "--at", FAR_OFF)
    case.build("studies2.yml")
    case.allowed = {("words", 1), ("unruled", 1), ("unruled", 2)}


# Each with what happens in it, and the kinds of leak that 1.2.0 has.
CASES = {
    "chain_leak": (one_build, ["is in a table", "follows from as_covariate"]),
    "protect_two_releases": (two_releases, ["is at most"]),
    "protect_undone_by_next_release": (a_merger, ["is at most"]),
    "protect_negative_mean": (one_build, ["withheld: savings"]),
    "protect_bounds": (one_build, ["is at most"]),
    "one_respondent_published": (one_build, ["is in a table", "follows from its estimate", "withheld: withheld"]),
    "readme": (the_readmes_study, ["the report's census shares"]),
    "withdrawn_returns": (a_withdrawal, ["not approved: release 2"]),
    "embargo_move": (a_moved_embargo, ["not approved: release 2"]),
    "embargoed_chain": (an_embargoed_chain, ["not approved: a figure of release 1 of first"]),
    "review_bypass": (settings_that_skip_review, ["release 2 of off", "a description", "withheld: unruled"]),
}


def copied(name, folder, earlier=None):
    if name != "readme":
        shutil.copytree(shared("cases", name), folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
        folder.chmod(0o755)
    return Case(folder, earlier)


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    """A case after all that happens in it, with its leaks."""
    found = {}

    def play(name):
        if name not in found:
            CASES[name][0](case := copied(name, tmp_path_factory.mktemp(name)))
            found[name] = case, case.leaks()
        return found[name]

    return play


@pytest.mark.parametrize("name", CASES)
def test_the_auditor_finds_nothing(played, name):
    assert played(name)[1] == []


@pytest.mark.faults
@pytest.mark.parametrize("name", CASES)
def test_the_auditor_catches_version_1_2(name, tmp_path_factory):
    earlier = released.unpacked("1.2.0", tmp_path_factory.mktemp("released"))
    happenings, expected = CASES[name]
    happenings(case := copied(name, tmp_path_factory.mktemp(name), earlier))
    found = "\n".join(case.leaks())
    assert [leak for leak in expected if leak not in found] == []
    # This version publishes that warehouse without its disclosure leaks. What a person approved stays approved.
    if not any("not approved" in leak or "release" in leak for leak in expected):
        assert Case(case.folder, None, case.allowed, case.merges).leaks() == []


@pytest.mark.parametrize("name", ["protect_two_releases", "protect_undone_by_next_release"])
def test_a_reader_who_kept_the_first_edition_learns_no_more(played, name):
    case = played(name)[0]
    editions = [Edition(case.folder / f"{name}.duckdb", None) for name in ("first", "copy")]
    assert list(Auditor(case.folder / "w.duckdb", case.merges).narrowed_down(editions)) == []
    assert set(case.published("from estimate_history")["release"]) == {1, 2}


def test_later_studies_inherit_the_rule_and_lose_only_the_areas_that_rest_on_withheld_cells(played):
    case = played("chain_leak")[0]
    kept_back = case.warehouse("from estimates anti join published_estimates using (study, area, category)")
    areas = set(kept_back.filter(study="protected")["area"])
    everywhere = set(case.warehouse("from estimates")["area"])
    assert "A2" in areas < everywhere
    # A3 has one respondent.
    assert set(case.published("from estimates where study = 'as_covariate'")["area"]) == everywhere - areas - {"A3"}
    assert case.published("select count(*) from estimates where estimate % 5 <> 0").item() == 0


def test_a_negative_mean_is_protected_as_a_positive_one_is(played):
    shown = played("protect_negative_mean")[0].published("select study, count(*) from estimates group by study")
    assert dict(shown.rows()) == {"savings": 10, "all_positive": 10}


def test_a_lone_respondent_stays_in_and_the_other_areas_samples_leave(played):
    case = played("one_respondent_published")[0]
    direct = case.published("from diagnostics where study = 'income' and statistic = 'direct_mean'")
    assert set(direct["area"]) == {f"A{k}" for k in range(8)} - {"A3"}
    assert case.published("select count(*) from estimates where study = 'income'").item() == 8
    assert case.published("from estimates where study like 'ruled%' and area = 'A3'").is_empty()
    assert set(case.warehouse("from estimates where category is null and area = 'A3'")["quality"]) == {"caution"}
    assert case.published("from diagnostics where study = 'income' and statistic = 'calibration_ratio'").is_empty()


def test_withdrawn_figures_cut_no_release_and_the_build_says_so(played):
    case = played("withdrawn_returns")[0]
    assert case.warehouse("select status from releases").item() == "withdrawn"
    assert "those of release 1" in Built(case.folder / "w.duckdb", None).messages("s", "withdrawn_inputs")


def test_an_embargo_is_moved_only_by_naming_its_release(played):
    case = played("embargo_move")[0]
    assert "release 1 is embargoed until 2098" in case.command("approve", "s", "--at", FAR_OFF, may_fail=True).stderr
    case.command("approve", "s", "--at", FAR_OFF, "--release", "1")
    assert case.warehouse("select status, year(public_from) from releases order by release").rows() == [
        ("approved", 2099),
        ("draft", None),
    ]


def test_withdrawing_an_embargoed_release_withdraws_those_made_from_it(played):
    releases = played("embargoed_chain")[0].warehouse("select study, status, public_from from releases order by all")
    assert releases.rows() == [("first", "withdrawn", None), ("later", "withdrawn", None)]


def test_new_words_and_a_dropped_review_wait_for_approval_and_a_dropped_rule_is_kept(played):
    case = played("review_bypass")[0]
    built = Built(case.folder / "w.duckdb", None)
    assert case.warehouse("select study, reason from releases where status = 'draft' order by all").rows() == [
        ("off", "settings changed: review"),
        ("words", "settings changed: description"),
    ]
    assert "release 1 is not yet public" in built.messages("off", "held_as_draft")
    assert "weaker than that of release 1" in built.messages("unruled", "rule_kept")
    case.command("approve", "words")
    assert (
        "UNAPPROVED" in case.warehouse("select description from releases where study = 'words' and is_current").item()
    )


def test_a_study_that_rests_on_a_replaced_release_has_a_caveat_in_every_target(tmp_path):
    case = copied("stale_chain_published", tmp_path)
    for file in ("studies.yml", "studies.yml", "studies2.yml"):
        case.build(file)
        case.command("approve", "boroughs", may_fail=True)
    caveat = "It was made from release 1 of boroughs, which release 2 has replaced"
    for target in ("copy.duckdb", "one.csv", "csv:texts", "out", "book.xlsx"):
        assert "Build later again" in case.command("publish", target).stderr
    case.command("publish", "some.duckdb", "--tables", "totals")
    case.command("report", "--out", "page.html")
    for text in (
        case.published("select caveat from releases where study = 'later'").item(),
        pl.read_csv(tmp_path / "one.csv", infer_schema=False).filter(study="later")["caveat"].unique().item(),
        (tmp_path / "texts" / "releases.csv").read_text(),
        pl.read_parquet(tmp_path / "out" / "releases.parquet").filter(study="later")["caveat"].item(),
        str(list(openpyxl.load_workbook(tmp_path / "book.xlsx")["notes"].values)),
        query(tmp_path / "some.duckdb", "select comment from duckdb_tables() where table_name = 'totals'").item(),
        (tmp_path / "page.html").read_text(),
    ):
        assert caveat in text
    case.build("studies2.yml")
    assert "caveat" not in case.command("publish", "one.csv").stderr + (tmp_path / "one.csv").read_text()


def test_two_studies_with_one_seed_do_not_seem_to_err_together(tmp_path):
    (case := copied("same_seed", tmp_path)).build()
    widths = """
        select category, avg(estimate_upper - estimate_lower) filter (study = 'by_default')
            / avg(estimate_upper - estimate_lower) filter (study = 'reseeded') as ratio
        from totals where level = 'all' and category like '%|%' group by category
    """
    assert case.warehouse(widths)["ratio"].to_list() == pytest.approx([1] * 4, abs=0.25)
