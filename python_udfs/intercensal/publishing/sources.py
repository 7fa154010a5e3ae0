"""Chooses the releases that may leave the warehouse, and selects the listed columns of their rows."""

import json
from collections.abc import Sequence
from typing import Any

from intercensal.common import sql
from intercensal.common.problems import UsageError, suggestion
from intercensal.publishing import listed
from intercensal.publishing.disclosure import protect, without_figures
from intercensal.settings import Disclosure
from intercensal.warehouse.definitions import macro
from intercensal.warehouse.files import Warehouse

_LISTED = listed.TABLES | listed.FOR_MAPS | listed.DRAWS | listed.STEPS
# What stands before the names of the tables of draws.
STORED = "intercensal_"


def choose_releases(warehouse: Warehouse, studies: Sequence[str], with_drafts: bool) -> None:
    """Makes the tables `states`, `chosen` and `shown`. They are of one moment, though an embargo may end meanwhile."""
    connection = warehouse.connection
    connection.execute(f"create temp table states as from {warehouse.states}")
    known = [
        row["study"] for row in warehouse.rows("select distinct study from states where not is_retired order by 1")
    ]
    for study in (study for study in studies if study not in known):
        raise UsageError(f'The warehouse publishes no study "{study}". {suggestion(study, known)}')
    if with_drafts:
        connection.execute("update states set is_public = is_public or is_standing, is_current = is_standing")
    connection.execute(f"""
        create temp table chosen as from states where not is_retired and study in ({sql.texts(studies or known)});
        create temp table shown as from chosen where is_public;
        create temp macro is_left_out(name) as
            name in (select study from states where is_retired)
            or {bool(studies)} and name not in (select study from chosen)
    """)


def described_releases(warehouse: Warehouse) -> str:
    return macro("described_releases", "states", warehouse.stored("sources"), warehouse.stored("words"))


def listed_tables(warehouse: Warehouse, schema: str, rules: dict[str, Disclosure], with_drafts: bool) -> dict[str, str]:
    """From the private tables: a project may have made the public ones copies, of different ages."""
    requested = _last_settings(warehouse)
    guarded = [study for study, rule in rules.items() if rule != Disclosure()]
    guarded += [study for study, settings in requested if any(settings["disclosure"].values())]
    sources = {
        name: f"from {warehouse.stored(one)} semi join (from shown where is_current or {name not in listed.DRAWS}) "
        "using (study, release)"
        for name, (one, _) in _LISTED.items()
        if one
    }
    # Readers are told that a release was withdrawn, if they ever had it.
    sources["releases"] = (
        f"from ({described_releases(warehouse)}) semi join "
        "(from chosen where is_public or status = 'withdrawn' and public_from is not null) using (study, release)"
    )
    # The last build's messages may state figures that are not public, and the current release's then stand in.
    unseen = f"""
        not {with_drafts} and (
            study in ({sql.texts(study for study, settings in requested if settings.get("review"))}) or study in (
                select study from states group by study
                having not arg_max(is_public, release) or (arg_max(settings, release) ->> 'review') = 'true'
            )
        )
    """
    sources["input_problems"] = f"""
        from warehouse.{sql.name(schema)}.input_problems
        where not is_left_out(study) and (code = 'source_withdrawn' or not ({unseen}))
        union all by name
        from {warehouse.stored("warnings")} semi join (from shown where is_current) using (study, release)
        where {unseen}
    """
    queries = {name: _listed_columns(name, source) for name, source in sources.items()}
    queries |= {name: without_figures(queries[name], guarded) for name in ("input_problems", "stored_warnings")}
    queries |= _without_exact_figures(queries, guarded)
    return queries | protect(warehouse.connection, queries | {"inputs": f"from {warehouse.stored('inputs')}"}, rules)


def derived_tables(warehouse: Warehouse) -> dict[str, str]:
    current = "semi join (from shown where is_current) using (study, release)"
    return {
        "draws": macro("unpacked_draws", STORED),
        "area_lookup": _listed_columns("area_lookup", macro("area_lookup", "stored_areas")),
        "explanations": _listed_columns(
            "explanations", macro("unpacked_steps", f"(from stored_explanations {current})")
        ),
        "stored_shapes": f"select shape, outline from {warehouse.stored('shapes')}",
        f"{STORED}acts": f"select {listed.ACTS} from {warehouse.stored('acts')} "
        "where act in ('retire', 'restore') and study in (select study from shown)",
    }


def _without_exact_figures(queries: dict[str, str], guarded: list[str]) -> dict[str, str]:
    is_guarded = f"list_contains([{', '.join(map(sql.text, guarded))}]::varchar[], study)"
    packed, sets = listed.DRAWS
    reason = f"if({is_guarded}, 'they would undo its disclosure rules, and stay in the warehouse', message)"
    return {
        **{name: f"from ({queries[name]}) where not {is_guarded}" for name in (packed, *listed.STEPS)},
        sets: f"select * replace ({reason} as message) from ({queries[sets]})",
    }


def _listed_columns(name: str, query: str) -> str:
    return f"select {', '.join(_LISTED[name][1].split())} from ({query})"


def _last_settings(warehouse: Warehouse) -> list[tuple[str, dict[str, Any]]]:
    """Each study's in the last build. If that refused it, its messages still need guarding."""
    homes = warehouse.rows(
        "select schema_name from duckdb_tables() where database_name = 'warehouse' and table_name = 'stg_studies' "
        "intersect select schema_name from duckdb_columns() where column_name = 'settings_fingerprint'"
    )
    return [
        (row["study"], json.loads(row["settings"]))
        for home in homes
        for row in warehouse.rows(f"select study, settings from warehouse.{sql.name(home['schema_name'])}.stg_studies")
        if row["settings"]
    ]
