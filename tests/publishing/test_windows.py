"""What is known to fail on Windows, made to fail here in the same way."""

import errno
import os
from contextlib import nullcontext
from pathlib import Path

import duckdb
import polars as pl
import pytest
from intercensal.common.problems import CommandError
from intercensal.common.targets import targets
from intercensal.publishing.targets import publish_to
from intercensal.settings.study_file import read_study_files
from intercensal.warehouse import files
from support.builds import succeed
from support.intake import problems, staged
from support.made_up import composition


def publish(built, target, scratch):
    with files.with_releases(built.warehouse, None, 0) as warehouse:
        publish_to(warehouse, *targets([str(target)], [], False), scratch)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.parquet")}


def latest(folder):
    return pl.read_parquet(folder / "estimates.parquet").filter(study="people")["release"].max()


def denied(*_, **__):
    raise PermissionError(errno.EACCES, "Access is denied")


def deny_replacing(monkeypatch, is_denied):
    replace = os.replace
    monkeypatch.setattr(
        os, "replace", lambda old, new: (denied if is_denied(Path(old), Path(new)) else replace)(old, new)
    )


@pytest.fixture(params=["no links", "no replacing a link to a folder"])
def windows(request, monkeypatch):
    if request.param == "no links":
        monkeypatch.setattr(os, "symlink", denied)
    else:
        deny_replacing(monkeypatch, lambda _, new: new.is_dir())


def test_a_folder_is_published_again_and_again_without_links(story, tmp_path, windows):
    out = tmp_path / "out"
    out.mkdir()
    (out / "mine.parquet").write_text("mine")
    for built, release in ((story.first, 1), (story.changed, 2), (story.first, 1)):
        publish(built, out, tmp_path)
        edition = out / ".intercensal" / (out / ".intercensal" / "current.txt").read_text()
        assert (latest(out), contents(out)) == (release, contents(edition) | {"mine.parquet": b"mine"})
    assert [path for path in out.rglob("*") if path.is_symlink()] == []
    (out / "totals.parquet").write_text("edited")
    with pytest.raises(CommandError, match="not as intercensal wrote it"):
        publish(story.changed, out, tmp_path)


def test_a_folder_of_links_goes_on_as_copies(story, tmp_path, monkeypatch):
    publish(story.first, tmp_path / "out", tmp_path)
    monkeypatch.setattr(os, "symlink", denied)
    publish(story.changed, tmp_path / "out", tmp_path)
    assert latest(tmp_path / "out") == 2


def test_a_file_that_a_reader_holds_leaves_the_whole_folder_as_it_was(story, tmp_path, windows, monkeypatch):
    publish(story.first, out := tmp_path / "out", tmp_path)
    before = contents(out)
    deny_replacing(monkeypatch, lambda old, _: old == out / "totals.parquet")
    with pytest.raises(CommandError, match=r"totals\.parquet is open in another program"):
        publish(story.changed, out, tmp_path)
    assert contents(out) == before


def test_editions_never_mix_at_any_moment_of_the_switch(story, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "symlink", denied)
    publish(story.first, out := tmp_path / "out", tmp_path)
    before, moments = contents(out), []
    deny_replacing(monkeypatch, lambda *_: moments.append(contents(out).items()))
    publish(story.changed, out, tmp_path)
    assert len(moments) > len(before)
    assert all(seen <= before.items() or seen <= contents(out).items() for seen in moments)


def test_a_file_that_excel_holds_gets_a_plain_message(story, tmp_path, monkeypatch):
    deny_replacing(monkeypatch, lambda _, new: new.name == "one.csv")
    with pytest.raises(CommandError, match="open in another program"):
        publish(story.first, tmp_path / "one.csv", tmp_path)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("wait", [0, 30])
def test_a_locked_warehouse_that_cannot_even_be_read_is_waited_for(story, monkeypatch, wait):
    class Locked:
        refusals = 2

        def execute(self, _):
            self.refusals -= 1
            if self.refusals >= 0:
                raise duckdb.IOException(
                    "The process cannot access the file because it is being used by another process."
                )

    monkeypatch.setattr(Path, "open", denied)
    with nullcontext() if wait else pytest.raises(CommandError, match="is locked by another program"):
        files._attach(connection := Locked(), story.first.warehouse, wait, read_only=True)
    assert connection.refusals == (-1 if wait else 1)


@pytest.mark.parametrize(("target", "file"), [("one.csv", "one.csv"), ("csv:all", "all/estimates.csv")])
def test_a_byte_order_mark_is_the_only_difference_that_bom_makes(story, tmp_path, target, file):
    found = []
    for options in (["--bom"], []):
        succeed("intercensal", "publish", target, "--warehouse", story.first.warehouse, *options, cwd=tmp_path)
        found.append((tmp_path / file).read_bytes().splitlines())
    assert (found[0][0], sorted(found[0][1:])) == (b"\xef\xbb\xbf" + found[1][0], sorted(found[1][1:]))
    assert found[1][0].startswith(b"study,")


def test_a_windows_path_in_double_quotes_is_explained(tmp_path):
    (tmp_path / "s.yml").write_text('s:\n  survey: {file: "C:\\Users\\me\\survey.csv"}')
    with pytest.raises(CommandError, match=r"line 2: .*forward slashes"):
        read_study_files([tmp_path / "s.yml"])
    # YAML reads "C:\temp\new.csv" without complaint.
    assert "forward slashes" in problems(staged(tmp_path, composition(survey={"file": "C:\temp\new.csv"})), "error")
