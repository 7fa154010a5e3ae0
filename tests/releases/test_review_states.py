"""What review events do to the states of releases. The releases are rows of a history in memory, so no dbt runs."""

import time
from datetime import UTC, datetime, timedelta

import duckdb
import pytest
from intercensal.cli.summary import as_text, latest_releases
from support.histories import HISTORY, History

FAR_OFF = "2999-01-01"
UNCLEAR_TIMES = [
    *("", "next week", "30/06/27 09:30", "09:30", "2999-06-30 09:30 BST", "2999-06-30 09:30 CET", "2999-02-30"),
    *("infinity", "2999-06-30 09:30 Etc/GMT+1", "2999-06-30 09:30 +25:00"),
]


@pytest.fixture
def drafted():
    """A first draft of each of two studies, of which the second was made from the first."""
    history = History()
    history.cut("first", is_draft=True)
    history.cut("second", is_draft=True, made_from={"first": 1})
    return history


@pytest.fixture(scope="module")
def with_second_draft():
    """A study with an approved release and a later draft, and a study without review. No test changes it."""
    history = History()
    history.cut("first", is_draft=True)
    history.record("approve", "first")
    history.cut("unreviewed", is_draft=False, made_from={"first": 1})
    history.cut("first", is_draft=True)
    return history


def test_a_study_is_not_approved_before_the_release_that_it_was_made_from(drafted):
    assert "release 1 of first, which is a draft" in drafted.refusal("approve", "second")
    drafted.record("approve", "first", at="2999-01-01 10:30+01:00")
    assert "embargoed until 2999-01-01 09:30:00 UTC" in drafted.refusal("approve", "second", at="2999-01-01")
    drafted.record("approve", "second", at="2999-01-01 09:30")
    assert "Move that embargo first" in drafted.refusal("approve", "first", at="2999-06-01")


def test_each_way_of_writing_a_time_gives_that_time(drafted):
    for text in (
        *("2999-06-30 08:30", "2999-06-30T08:30:00Z", "2999-06-30 08:30 UTC", "2999-06-30 09:30 +01:00"),
        *("2999-06-30T14:00+0530", "2999-06-30 5:00 -03:30", "2999-06-30 09:30 Europe/London"),
        "2999-06-30 05:30 America/Argentina/Buenos_Aires",
    ):
        assert "until 2999-06-30 08:30:00 UTC" in drafted.record("approve", "first", at=text), text
    assert "is now current" in drafted.record("approve", "first", at="now")
    with pytest.raises(duckdb.Error, match="is no time"):
        drafted.query("from estimates_as_of('2999-06-30 09:30 BST')")


def test_an_embargo_ends_with_no_further_event(drafted):
    drafted.record("approve", "first", at=FAR_OFF)
    assert drafted.current() == {}
    end = datetime.now(UTC).replace(tzinfo=None) + timedelta(seconds=0.2)
    drafted.execute(f"update {HISTORY}.acts set effective_at = ? where act = 'approve'", [end])
    time.sleep(0.3)
    assert drafted.current() == {"first": 1}


def test_a_release_whose_record_is_missing_is_not_public():
    history = History()
    history.cut("unreviewed", is_draft=False)
    history.cut("reviewed", is_draft=True)
    history.record("approve", "reviewed")
    assert history.current() == {"unreviewed": 1, "reviewed": 1}
    history.execute(f"delete from {HISTORY}.acts")
    assert set(history.query("from releases")["status"]) == {"draft"}
    assert history.query("from estimate_history").is_empty()


def test_a_users_table_named_like_the_review_events_approves_nothing(drafted):
    drafted.execute(f"create table main.acts as select * replace ('approve' as act) from {HISTORY}.acts")
    assert drafted.current() == {}


def test_a_table_macro_with_a_parameter_named_study_can_read_the_states(drafted):
    drafted.execute("create macro releases_of(study) as table from releases where releases.study = study")
    assert drafted.query("select status from releases_of('first')").item() == "draft"


@pytest.mark.parametrize(
    ("event", "study", "options", "expected"),
    [
        ("approve", "frist", {}, 'Did you mean "first"?'),
        *(("approve", "first", {"at": text}, f'"{text}" is no time') for text in UNCLEAR_TIMES),
        ("approve", "first", {"at": "2020-06-30 09:30"}, "2020-06-30 09:30:00 UTC has passed"),
        ("approve", "first", {"release": 1}, "has no draft: its release 1 is approved"),
        ("approve", "unreviewed", {}, "has no draft"),
        ("withdraw", "first", {"release": 3, "note": "x"}, "from 1 to 2"),
        ("withdraw", "first", {"release": 1, "note": " "}, "needs a note"),
    ],
)
def test_an_impossible_event_is_refused_and_changes_nothing(with_second_draft, event, study, options, expected):
    assert expected in with_second_draft.refusal(event, study, **options)


def test_only_the_latest_draft_can_be_approved_and_it_must_be_named_beside_an_embargo(drafted):
    drafted.cut("first", is_draft=True)
    assert "has been replaced by release 2" in drafted.refusal("approve", "first", release=1)
    assert "which a later draft has replaced" in drafted.refusal("approve", "second")
    drafted.record("approve", "first", at=FAR_OFF)
    assert "is approved already" in drafted.refusal("approve", "first")
    drafted.cut("first", is_draft=True)
    assert "and release 3 is a draft. Name the release" in drafted.refusal("approve", "first")
    drafted.record("approve", "first", release=3)
    assert drafted.current() == {"first": 3}


def test_a_withdrawal_takes_with_it_the_embargoed_releases_that_rest_on_it(drafted):
    drafted.cut("third", is_draft=True, made_from={"second": 1})
    drafted.record("approve", "first")
    drafted.record("approve", "second")
    drafted.record("approve", "third", at=FAR_OFF)
    outcome = drafted.record("withdraw", "first", release=1, note="Wrong.")
    assert "Release 1 of third was under embargo, and is withdrawn too" in outcome
    assert "is withdrawn already" in drafted.refusal("withdraw", "third", release=1, note="Wrong.")
    assert drafted.current() == {"second": 1}
    assert drafted.query("select study, code from input_problems").rows() == [("second", "source_withdrawn")]
    drafted.cut("third", is_draft=True, made_from={"second": 1})
    assert "cannot be approved. It rests on release 1 of first" in drafted.refusal("approve", "third")


def test_a_second_retirement_is_not_logged_and_a_retired_study_cannot_be_approved(drafted):
    for _ in range(2):
        assert "cannot be built again without it: second" in drafted.record("retire", "first", note="Not needed.")
    assert "is retired" in drafted.refusal("approve", "first")
    drafted.restore_retired_studies()
    log = drafted.query("select act, note from release_log('first')").rows()
    assert log[1:] == [("retire", "Not needed."), ("restore", None)]


def test_the_summary_of_a_refused_study_says_that_a_release_stands_only_if_readers_have_it(drafted):
    def headline():
        releases = latest_releases(drafted.warehouse)
        entry = {"study": "first", "status": "refused", "release": releases["first"]["release"]}
        entry |= {"inputs": [], "problems": [], "survey": None, "intervals": None, "draws": None}
        return as_text([entry], releases)

    assert headline() == "first: REFUSED; no release is public, and release 1 is a draft"
    drafted.record("approve", "first")
    assert headline() == "first: REFUSED; release 1 stands"
    drafted.cut("first", is_draft=True)
    assert headline() == "first: REFUSED; release 1 stands, and release 2 is a draft"
    drafted.record("approve", "first", at=FAR_OFF)
    assert headline() == "first: REFUSED; release 1 stands, and release 2 is embargoed"
    drafted.record("retire", "first")
    assert headline() == "first: REFUSED; the study stays retired"
