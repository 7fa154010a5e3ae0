import subprocess
import threading
import time
from contextlib import closing

import duckdb
import psycopg2
import pytest
import sqlalchemy
from intercensal.gate import listed
from intercensal.warehouse.definitions import descriptions
from support.builds import BIN, build_studies, query, run, succeed
from support.made_up import composition, mapped, relabelled
from support.servers import PASSWORD, postgres

PUBLISHED = {name: described for name, described in descriptions().items() if name in (*listed.TABLES, *listed.VIEWS)}


@pytest.fixture(scope="module")
def server():
    with postgres() as address:
        yield address


@pytest.fixture
def address(server, request):
    """An empty database for each test."""
    name = request.node.originalname[-40:].lstrip("_")
    ask(server, f"create database {name}")
    return f"{server.rpartition('/')[0]}/{name}"


def ask(address, text):
    with closing(psycopg2.connect(address)) as connection, connection.cursor() as cursor:
        connection.autocommit = True
        cursor.execute(text)
        return cursor.fetchall() if cursor.description else None


def publish(built, address):
    return succeed("intercensal", "publish", address, "--warehouse", built.warehouse)


def test_the_server_has_the_same_rows_and_users_views_and_grants_survive(story, address, tmp_path):
    assert PASSWORD not in publish(story.first, address).stdout
    ask(
        address,
        "create view mine as select max(release) from study_people; create role reader; grant select on estimates to "
        "reader",
    )
    publish(story.changed, address)
    publish(story.changed, tmp_path / "copy.duckdb")
    assert ask(address, "select * from mine") == [(2,)]
    assert ask(address, "select has_table_privilege('reader', 'estimates', 'select')") == [(True,)]
    for name in [*PUBLISHED, "study_table", "study_people"]:
        assert sorted(ask(address, f"select * from {name}"), key=repr) == sorted(
            query(tmp_path / "copy.duckdb", f"from {name}").rows(), key=repr
        ), name


def test_psql_and_sqlalchemy_list_the_tables_with_their_comments(story, address):
    publish(story.first, address)
    listing = succeed("psql", address, "-c", r"\d+").stdout
    engine = sqlalchemy.create_engine(
        address.replace("postgresql:", "postgresql+psycopg2:"), poolclass=sqlalchemy.NullPool
    )
    inspector = sqlalchemy.inspect(engine)
    for name, described in PUBLISHED.items():
        assert described.text in listing
        assert inspector.get_table_comment(name)["text"] == described.text
        assert {column["name"]: column["comment"] for column in inspector.get_columns(name)} == described.columns


def test_a_users_own_table_is_never_touched(story, address):
    ask(address, "create table totals as select 42 as mine")
    assert "totals exists" in run("intercensal", "publish", address, "--warehouse", story.first.warehouse).stderr
    assert ask(address, "select relname::text from pg_class where relnamespace = 'public'::regnamespace") == [
        ("totals",)
    ]


@pytest.mark.parametrize(
    "form",
    [
        "postgresql://owner:wr0ng-Qq7@{}",
        "postgresql://owner:wr0ng%zzQq7@{}",
        "postgresql://{}?user=owner&password=wr0ng-Qq7",
        "mysql://owner:wr0ng-Qq7@{}",
    ],
)
def test_a_password_never_reaches_a_message(story, server, form):
    target = form.format(server.split("@")[1])
    for arguments in ([target], ["out", target]):
        done = run("intercensal", "publish", *arguments, "--warehouse", story.first.warehouse)
        assert done.returncode in (1, 2)
        assert not any(part in done.stdout + done.stderr for part in ("wr0ng", "Qq7", "Traceback"))


def test_a_publish_killed_midway_leaves_the_previous_one(story, address):
    publish(story.first, address)
    before = (ask(address, "select count(*) from estimate_history"), ask(address, "select max(release) from releases"))
    with closing(psycopg2.connect(address)) as blocker, blocker.cursor() as cursor:
        # The publish then stops at the last table, with the others already emptied and refilled.
        cursor.execute("lock table input_problems in share mode")
        with subprocess.Popen(
            [BIN / "intercensal", "publish", address, "--warehouse", story.changed.warehouse]
        ) as publisher:
            while publisher.poll() is None and not ask(address, "select 1 from pg_locks where not granted"):
                time.sleep(0.05)
            assert publisher.poll() is None
            publisher.kill()
    assert (
        ask(address, "select count(*) from estimate_history"),
        ask(address, "select max(release) from releases"),
    ) == before
    publish(story.changed, address)
    assert ask(address, "select max(release) from releases") == [(2,)]


def test_readers_that_poll_through_three_builds_see_no_error_and_no_mix(address, tmp_path):
    folder, done = tmp_path / "out", threading.Event()
    seen = {"server": [], "folder": [], "file": []}
    state = "select min(release), max(release), count(*), (select max(release) from {}) from {}"
    readers = {
        "server": lambda: ask(address, state.format("releases", "estimates")),
        "folder": lambda: in_duckdb((folder / ".intercensal" / "current").resolve()),
        "file": lambda: (
            duckdb.connect()
            .sql(f"select min(release), max(release), count(*), max(release) from '{folder}/estimates.parquet'")
            .fetchall()
        ),
    }

    def in_duckdb(edition):
        return (
            duckdb.connect()
            .sql(state.format(f"'{edition}/releases.parquet'", f"'{edition}/estimates.parquet'"))
            .fetchall()
        )

    def poll():
        for _ in range(20_000):
            last = done.is_set()
            for name, read in readers.items():
                try:
                    seen[name] += read()
                except Exception as error:
                    seen[name].append(repr(error))
            if last:
                return
            time.sleep(0.02)

    poller = threading.Thread(target=poll)
    try:
        for seed in range(3):
            build_studies(
                tmp_path,
                {"people": composition(seed, methods=["gspree"])},
                options=["--publish", folder, "--publish", address],
            )
            if seed == 0:
                poller.start()
    finally:
        done.set()
    poller.join()
    assert {name: set(states) for name, states in seen.items()} == {
        name: {(k, k, 72, k) for k in (1, 2, 3)} for name in seen
    }


def test_long_names_and_nul_are_handled_or_explained_and_a_retired_study_leaves(address, tmp_path):
    def named(*names):
        columns = dict(zip(("area", "category"), names, strict=True))
        return mapped(plain, lambda rows: rows.rename(columns, strict=False)) | {"columns": columns}

    long, plain = "ä" * 32, composition(methods=["spree"], replicates=0)
    nul = mapped(relabelled(plain, "category", {"c1": "c\0"}), lambda rows: parquet(rows, tmp_path))
    built = build_studies(tmp_path, {"long": named(long, "kind"), "alike": named(f"{long}1", f"{long}2"), "nul": nul})
    for message, study in (("first 63 bytes", "alike"), ("NUL character", "nul")):
        done = run("intercensal", "publish", address, "--warehouse", built.warehouse)
        assert (done.returncode, message in done.stderr) == (1, True), done.stderr
        succeed("intercensal", "retire", study, "--warehouse", built.warehouse)
    assert "shortens the column" in publish(built, address).stderr
    assert ask(address, f'select count(distinct "{long[:31]}") from study_long') == [(24,)]
    succeed("intercensal", "retire", "long", "--warehouse", built.warehouse)
    assert "another warehouse" not in publish(built, address).stderr
    assert ask(address, "select 1 from pg_views where viewname like 'study%' union select 1 from releases") == []


def parquet(rows, folder):
    rows.write_parquet(path := folder / f"{len(list(folder.iterdir()))}.parquet")
    return {"file": str(path)}


def test_tables_that_an_earlier_version_published_gain_their_new_columns(story, address):
    publish(story.first, address)
    ask(address, "alter table releases drop column retired_at cascade")
    ask(address, "update intercensal_publication set definition = 'older'")
    publish(story.changed, address)
    assert ask(address, "select max(release) from study_people") == [(2,)]


def test_draws_are_there_only_while_they_are_asked_for(story, address):
    succeed("intercensal", "publish", address, "--warehouse", story.first.warehouse, "--tables", "draws,estimates")
    assert {study for (study,) in ask(address, "select distinct study from draws")} == {
        "people",
        "path",
        "missed",
        "left_out",
    }
    assert ask(address, "select count(*) from estimates where study = 'people'") == [(24 * 2 * 3,)]
    publish(story.changed, address)
    assert ask(address, "select count(*) from draws") == [(0,)]
