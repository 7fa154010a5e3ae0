"""Takes an edition through the gate, step by step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import duckdb
import polars as pl

from intercensal.common.problems import UsageError, suggestion
from intercensal.gate import listed
from intercensal.gate.faults import AuditError
from intercensal.gate.statements import frame, load, run, select
from intercensal.settings import Disclosure, as_stored
from intercensal.warehouse.definitions import macro

# The releases that count as public: those that are, those too once every embargo has ended, or those and the drafts.
Stage = Literal["public", "embargoed", "draft"]

_KEPT = (
    *("estimates", "totals", "changes", "parameters", "diagnostics", "explanations", "warnings", "censuses", "areas"),
    *("sources", "inputs", "input_cells", "packed_draws", "draw_sets", "withheld", "protections", "protected_cells"),
)
# Where a study's rule would let any count through, a census count under this is withheld all the same.
_SMALL_COUNT = 10
# The checks give four equations for the samples that stay in, so they could be solved for this many areas.
_FEW_AREAS = 4


@dataclass(frozen=True)
class Edition:
    """`stored` gives a select of each private table. With no `studies`, it has all that are not retired.

    `last_build` is a select of each study's `settings` in the last build, and `problems` one of what that found.
    """

    stored: Callable[[str], str]
    studies: Sequence[str] = ()
    stage: Stage = "public"
    last_build: str = "select null::varchar as study, null::varchar as settings where false"
    problems: str | None = None


def pass_gate(connection: duckdb.DuckDBPyConnection, edition: Edition) -> None:
    """Makes the temporary views `leaving_*` on the connection. Raises AuditError if they fail the audit."""
    _choose_releases(connection, edition)
    _describe(connection, edition)
    run(connection, "rules", "respondents", "guarded", "figures")
    if connection.sql("from guarded limit 1").fetchall():
        # Their libraries take longer to import than a small edition takes to write.
        from intercensal.gate.rounding import round_figures

        _protect_stacks(connection)
        round_figures(connection)
    run(connection, "censuses", "leaving_figures", "leaving_evidence")
    if faults := select(connection, "audit").rows():
        raise AuditError(*faults[0])


def _choose_releases(connection: duckdb.DuckDBPyConnection, edition: Edition) -> None:
    """Makes the tables `states`, `chosen` and `shown`. They are of one moment, though an embargo may end meanwhile."""
    states = macro("release_states", edition.stored("releases"), edition.stored("acts"))
    connection.execute(f"create temp table states as from {macro('states_at_stage', states, edition.stage)}")
    known = frame(connection, "select distinct study from states where not is_retired order by 1")["study"].to_list()
    if unknown := [study for study in edition.studies if study not in known]:
        raise UsageError(f'The warehouse publishes no study "{unknown[0]}". {suggestion(unknown[0], known)}')
    connection.execute(
        "create temp table chosen as from states where list_contains(?::varchar[], study)",
        [list(edition.studies or known)],
    )
    connection.execute("create temp table shown as from chosen where is_public")


def _describe(connection: duckdb.DuckDBPyConnection, edition: Edition) -> None:
    """Gives the gate's SQL all that it reads, under plain names."""
    no_problems = macro("no_rows", f"study varchar, {macro('problem_columns')}")
    views = {f"kept_{table}": f"from {edition.stored(table)}" for table in _KEPT}
    views |= {"last_build": edition.last_build, "last_build_problems": edition.problems or no_problems}
    connection.execute("; ".join(f"create temp view {name} as {query}" for name, query in views.items()))
    defaults = {
        "min_respondents": Disclosure().min_respondents,
        "small_count": _SMALL_COUNT,
        "few_areas": _FEW_AREAS,
        "is_whole": not edition.studies,
        "with_drafts": edition.stage != "public",
    }
    names = [(name, one) for name, own in listed.LISTS.items() for one in own]
    tables = {
        "defaults": pl.DataFrame([defaults]),
        "listed": pl.DataFrame(names, schema=["list", "name"], orient="row"),
        "releases_by_kind": _releases_by_kind(connection),
    }
    for name, rows in tables.items():
        load(connection, rows, f"create temp table {name} as from loaded")


def _releases_by_kind(connection: duckdb.DuckDBPyConnection) -> pl.DataFrame:
    releases = frame(connection, "select study, release, published_method, settings from states")
    settings = [as_stored(text) for text in releases["settings"]]
    traits = {
        "is_proportion": [one.is_proportion for one in settings],
        "is_mean": [one.is_mean for one in settings],
        "corrects_census": [one.corrects_census for one in settings],
        "has_dimensions": [bool(one.dimension_names()) for one in settings],
        "has_structural_zeros": [bool(getattr(one, "structural_zeros", None)) for one in settings],
        "over_time": [one.over_time for one in settings],
        "starts_at_census": [
            getattr(one, "census" if one.is_proportion else "census_period", None) is not None for one in settings
        ],
    }
    return releases.drop("settings").hstack(pl.DataFrame(traits, schema=dict.fromkeys(traits, pl.Boolean)))


def _protect_stacks(connection: duckdb.DuckDBPyConnection) -> None:
    """Each after those that it reads. Over the years two studies may each have read the other, and then go again."""
    from intercensal.gate.chains import inherit
    from intercensal.gate.protection import protect

    connection.execute("insert into withheld by name from withheld_before")
    stacks = frame(
        connection,
        "select stack, own.study, own.protect, coalesce(list(distinct source_stack) "
        "filter (ruling_study <> own.study and source_stack is not null), []) as sources "
        "from guarded as own inner join ruling using (study, release) "
        "left join (select study as ruling_study, release as ruling_release, stack as source_stack from guarded) "
        "using (ruling_study, ruling_release) group by all order by len(sources), stack",
    ).to_dicts()
    waiting = list(stacks)
    while waiting:
        stack, before = waiting.pop(0), _count_withheld(connection)
        inherit(connection, stack["stack"])
        if stack["protect"]:
            protect(connection, stack["study"], stack["stack"])
        if _count_withheld(connection) > before:
            waiting += [later for later in stacks if stack["stack"] in later["sources"] and later not in waiting]


def _count_withheld(connection: duckdb.DuckDBPyConnection) -> int:
    return connection.sql("select count(*) from figures where is_withheld").fetchall()[0][0]
