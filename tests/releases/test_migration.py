"""The migration, on small histories that are laid out as earlier versions left them.

tests/faults/test_compatibility.py tries warehouses that those versions really built.
"""

import pytest
from intercensal.cli.building import prepare_warehouse
from intercensal.common.problems import CommandError
from intercensal.warehouse.definitions import macro
from support.histories import HISTORY, History, empty_warehouse

STATES = "select study, release, status, is_current from {} order by all"
OBJECTS = "select table_schema, table_name, table_type from information_schema.tables order by all"


@pytest.fixture
def format_1():
    """Two releases of a study and one of a retired study, under the unmarked view `releases` of 1.1.0."""
    warehouse = empty_warehouse()
    warehouse.connection.execute(f"""
        create schema {HISTORY};
        create table {HISTORY}.format as select 1 as version;
        create table {HISTORY}.releases (study varchar, release integer, {macro("history_columns")["releases"]});
        insert into {HISTORY}.releases (study, release, released_at, package_version, settings)
        select *, '2020-01-01', '1.1.0', '{{}}' from (values ('kept', 1), ('kept', 2), ('retired', 1));
        create table {HISTORY}.retirements as
        select 'retired' as study, 1 as release, timestamp '2021-01-01' as retired_at;
        create view releases as
        select * exclude (inputs_fingerprint, settings_fingerprint, code_fingerprint)
        from {HISTORY}.releases left join {HISTORY}.retirements using (study, release);
        comment on view releases is 'One row per study and release.';
    """)
    return warehouse


def states(warehouse):
    return [tuple(row.values()) for row in warehouse.rows(STATES.format(warehouse.states))]


def test_format_1_has_the_same_states_before_and_after_its_migration(format_1):
    expected = [("kept", 1, "approved", False), ("kept", 2, "approved", True), ("retired", 1, "approved", False)]
    assert states(format_1) == expected
    format_1.migrate()
    assert format_1.states.endswith(".release_states")
    assert states(format_1) == expected


def test_an_old_view_is_marked_keeps_its_rows_and_shows_no_later_draft(format_1):
    before = format_1.rows("from releases order by all")
    assert format_1.users_tables() == ["releases"]
    format_1.migrate()
    format_1.rows(f"insert into {HISTORY}.all_releases (study, release, package_version) values ('kept', 3, '2.0.0')")
    assert format_1.users_tables() == []
    assert format_1.rows("from releases order by all") == before


def test_a_users_copy_of_an_old_view_stops_the_build_and_nothing_is_migrated(format_1):
    format_1.rows("create table copied as from releases; drop view releases; alter table copied rename to releases")
    before = format_1.rows(OBJECTS)
    with pytest.raises(CommandError, match="named releases that intercensal did not make"):
        prepare_warehouse(format_1)
    assert format_1.rows(OBJECTS) == before


def test_format_2_without_the_view_of_states_shows_no_draft_as_public():
    history = History()
    for is_draft in (False, True):
        history.cut("s", is_draft=is_draft)
    history.execute(f"drop view {HISTORY}.release_states")
    expected = [("s", 1, "approved", True), ("s", 2, "draft", False)]
    assert states(history.warehouse) == expected
    history.record("approve", "s")
    assert history.current() == {"s": 2}


def test_a_history_that_is_up_to_date_gets_no_statement():
    known = macro("names_in_schema", History().warehouse.rows, "warehouse", HISTORY)
    assert macro("migration", HISTORY, known, macro("format_version")).strip() == ""
