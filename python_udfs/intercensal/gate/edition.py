"""Takes an edition through the gate, step by step. An edition is all the studies and releases that leave together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import duckdb
import polars as pl

from intercensal.common.problems import UsageError, suggestion
from intercensal.gate import listed
from intercensal.gate.faults import AuditError
from intercensal.gate.statements import frame, load, run, select
from intercensal.settings import Disclosure, Study, as_stored
from intercensal.warehouse.definitions import macro

# Which releases count as public: those that are public now, the embargoed ones as well, or the drafts as well.
Stage = Literal["public", "embargoed", "draft"]

# The tables of the warehouse's history. The gate's SQL reads each as the view `kept_<table>`, with no rule applied.
_KEPT = (
    *("estimates", "totals", "changes", "parameters", "diagnostics", "explanations", "warnings", "censuses", "areas"),
    *("sources", "inputs", "input_cells", "packed_draws", "draw_sets", "withheld", "protections", "protected_cells"),
)
# Where a study's rule would let any count through, a census count under this is withheld all the same.
_SMALL_COUNT = 10
# The checks give four equations for the withheld samples, so they could be solved for this many areas.
_FEW_AREAS = 4
# All that the gate's SQL knows of a release's kind of study. Each is a column of the table `release_traits`.
_TRAITS = {
    "has_categories": pl.Boolean,
    "is_additive": pl.Boolean,
    "has_denominator": pl.Boolean,
    "rounding_keeps": pl.String,
    "reveals_answers": pl.Boolean,
    "corrects_census": pl.Boolean,
    "has_dimensions": pl.Boolean,
    "has_structural_zeros": pl.Boolean,
    "over_time": pl.Boolean,
    "starts_at_census": pl.Boolean,
    "takes_totals_from_survey": pl.Boolean,
}
# Each stack (a study's releases under one rule), with the stacks of the other studies whose rules it follows. Those
# that follow the fewest come first.
_STACKS = """
    select
        stack, guarded.study, guarded.protect,
        coalesce(
            list(distinct source_stack) filter (ruling_study <> guarded.study and source_stack is not null), []
        ) as sources
    from guarded
    inner join ruling using (study, release)
    left join (select study as ruling_study, release as ruling_release, stack as source_stack from guarded)
        using (ruling_study, ruling_release)
    group by all
    order by len(sources), stack
"""


@dataclass(frozen=True)
class Edition:
    """Says which studies and releases are to leave, and where the gate finds their history.

    `stored` gives a select of each private table. With no `studies`, the edition has all that are not retired.
    `last_build` is a select of each study's `settings` in the last build, and `problems` is a select of that build's
    problems.
    """

    stored: Callable[[str], str]
    studies: Sequence[str] = ()
    stage: Stage = "public"
    last_build: str = "select null::varchar as study, null::varchar as settings where false"
    problems: str | None = None


def pass_gate(connection: duckdb.DuckDBPyConnection, edition: Edition) -> None:
    """Apply the disclosure rules, and make temporary views `leaving_*` of the rows that may leave.

    Raises AuditError if those rows fail the audit.
    """
    _choose_releases(connection, edition)
    _provide_inputs(connection, edition)
    run(connection, "rules", "thin_samples", "covering_samples", "thin_areas", "guarded", "figures")
    if connection.sql("from guarded limit 1").fetchall():
        # The libraries that round and protect take longer to import than a small edition takes to write.
        from intercensal.gate.rounding import round_figures

        _protect_stacks(connection)
        round_figures(connection)
    run(connection, "censuses", "leaving_figures", "leaving_evidence")
    if faults := select(connection, "audit").rows():
        raise AuditError(*faults[0])


def _choose_releases(connection: duckdb.DuckDBPyConnection, edition: Edition) -> None:
    """Make the tables `states` (every release), `chosen` (the edition's studies) and `shown` (their public releases).

    They are tables and not views, so that an embargo which ends meanwhile changes nothing.
    """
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


def _provide_inputs(connection: duckdb.DuckDBPyConnection, edition: Edition) -> None:
    """Make the views, tables and macro that the gate's SQL reads: the history, defaults, lists and traits."""
    no_problems = macro("no_rows", f"study varchar, {macro('problem_columns')}")
    views = {f"kept_{table}": f"from {edition.stored(table)}" for table in _KEPT}
    views |= {"last_build": edition.last_build, "last_build_problems": edition.problems or no_problems}
    connection.execute("; ".join(f"create temp view {name} as {query}" for name, query in views.items()))
    defaults = {
        "min_respondents": Disclosure().min_respondents,
        "small_count": _SMALL_COUNT,
        "few_areas": _FEW_AREAS,
        # No study was named, so the edition has them all.
        "is_whole": not edition.studies,
        "with_drafts": edition.stage != "public",
    }
    names = [(title, name) for title, members in listed.LISTS.items() for name in members]
    tables = {
        "defaults": pl.DataFrame([defaults]),
        "listed": pl.DataFrame(names, schema=["list", "name"], orient="row"),
        "release_traits": _release_traits(connection),
    }
    for name, rows in tables.items():
        load(connection, rows, f"create temp table {name} as from loaded")
    # The last argument is `has_error`, so an interval that takes in zero is always "unclear".
    direction = macro("direction", "lower_limit", "upper_limit", "true")
    connection.execute(f"create temp macro direction(lower_limit, upper_limit) as {direction}")


def _release_traits(connection: duckdb.DuckDBPyConnection) -> pl.DataFrame:
    """Return a row for each release, with its published method and the traits of its settings."""
    releases = frame(connection, "select study, release, published_method, settings from states")
    traits = [_traits(as_stored(text)) for text in releases["settings"]]
    return releases.drop("settings").hstack(pl.DataFrame(traits, schema=_TRAITS))


def _traits(settings: Study) -> dict[str, bool | str | None]:
    # Only some kinds have the settings `structural_zeros` and `category_totals`.
    given = dict(settings)
    return {
        "has_categories": settings.measure.has_categories,
        "is_additive": settings.measure.is_additive,
        "has_denominator": settings.measure.has_denominator,
        "rounding_keeps": settings.measure.rounding_keeps,
        "reveals_answers": settings.measure.reveals_answers,
        "corrects_census": settings.corrects_census,
        "has_dimensions": bool(settings.dimension_names()),
        "has_structural_zeros": bool(given.get("structural_zeros")),
        "over_time": settings.over_time,
        "starts_at_census": settings.starts_at_census,
        # A study that could be given its categories' totals, and is not, takes them from its survey.
        "takes_totals_from_survey": "category_totals" in given and given["category_totals"] is None,
    }


def _protect_stacks(connection: duckdb.DuckDBPyConnection) -> None:
    """Withhold further figures in each stack, which is a study's releases under one rule.

    A stack is taken after the stacks that it reads. Over the years two studies may each have read the other, so a stack
    is taken again whenever one of its sources loses more figures.
    """
    from intercensal.gate.chains import inherit
    from intercensal.gate.protection import protect

    connection.execute("insert into withheld by name from withheld_before")
    stacks = frame(connection, _STACKS).to_dicts()
    waiting = list(stacks)
    while waiting:
        stack = waiting.pop(0)
        before = _count_withheld(connection)
        inherit(connection, stack["stack"])
        if stack["protect"]:
            protect(connection, stack["study"], stack["stack"])
        if _count_withheld(connection) > before:
            waiting += [later for later in stacks if stack["stack"] in later["sources"] and later not in waiting]


def _count_withheld(connection: duckdb.DuckDBPyConnection) -> int:
    return connection.sql("select count(*) from figures where is_withheld").fetchall()[0][0]
