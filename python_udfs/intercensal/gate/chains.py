"""Withholds what a study made from the withheld figures of the studies that it reads."""

import json

import duckdb
import polars as pl

from intercensal.gate.statements import frame, load, run
from intercensal.settings import Study, StudyInput, restore

# The inputs of a stack's releases that come from a release with withheld figures.
_READ = """
    select study, release, input, source_study, source_release, fingerprint, described, settings, source_settings
    from kept_sources
    inner join (select study, release, input, fingerprint, described from kept_inputs) using (study, release, input)
    inner join (select study, release, settings from states) using (study, release)
    inner join (select study as source_study, release as source_release, settings as source_settings from states)
        using (source_study, source_release)
    where
        (study, release) in (select (study, release) from guarded where stack = $stack)
        and (source_study, source_release) in (select (study, release) from figures where is_withheld)
"""
# Each area's estimates add up to these inputs, as they do to the first proxy of a series.
_TOTALS = ("area_totals", "margins", "census", "closing_census")


def inherit(connection: duckdb.DuckDBPyConnection, stack: int) -> None:
    """Mark as withheld the figures of a stack (a study's releases under one rule) that rest on withheld figures."""
    read = frame(connection, _READ, stack=stack)
    if read.is_empty():
        return
    traits = []
    for row in read.iter_rows(named=True):
        later, earlier = restore(row["settings"]), restore(row["source_settings"])
        given = next(study_input for study_input in later.inputs() if study_input.name == row["input"])
        traits.append(_traits(given, later, earlier, has_areas="area" in json.loads(row["described"])["found"]))
    described = read.drop("described", "settings", "source_settings").hstack(pl.DataFrame(traits))
    load(connection, described, "create or replace temp table read_inputs as select * from loaded")
    run(connection, "inherited")


def _traits(given: StudyInput, later: Study, earlier: Study, *, has_areas: bool) -> dict[str, str | bool]:
    """Describe how a later study reads an earlier one through an input, as columns for inherited.sql.

    `keeps_areas` and `keeps_labels` say whether the input's areas and its other labels still mean what they do in the
    earlier study. `sets_totals` says whether the later study's estimates add up to the input.
    """
    spec = given.spec

    def names_of(*roles: str) -> set[str]:
        """Return every name that these roles go by in either study."""
        columns = [study.column_names().get(role, role) for study in (earlier, later) for role in roles]
        return {name.casefold() for name in (*roles, *columns)}

    labels = names_of("stratum", "category", *earlier.dimension_names(), *later.dimension_names())
    periods = names_of("period")
    recoded = {name.casefold() for name in spec.recode}
    filtered = {name.casefold() for name in (*spec.filter, *spec.exclude)}
    # Some of the areas, added up, are no longer a larger area that the earlier study knows.
    has_other_areas = "area" in spec.columns or later.column_names().get("area") != earlier.column_names().get("area")
    is_summed = not has_areas or spec.level or has_other_areas
    altered = recoded | filtered if is_summed else recoded
    return {
        "area_level": str(spec.level or "area"),
        "keeps_areas": altered <= labels | periods,
        "keeps_labels": recoded.isdisjoint(labels),
        "sets_totals": given.setting in _TOTALS or (given.setting == "proxies" and later.over_time),
    }
