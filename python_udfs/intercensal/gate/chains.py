"""Withholds what a study made from the withheld figures of the studies that it reads."""

import json

import duckdb
import polars as pl

from intercensal.gate.statements import frame, load, run
from intercensal.settings import Study, StudyInput, restore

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
# The estimates add up to these in each area. So they do to the first proxy of a series.
_TOTALS = ("area_totals", "margins", "census", "closing_census")


def inherit(connection: duckdb.DuckDBPyConnection, stack: int) -> None:
    read = frame(connection, _READ, stack=stack)
    if read.is_empty():
        return
    traits = []
    for row in read.iter_rows(named=True):
        later, earlier = restore(row["settings"]), restore(row["source_settings"])
        given = next(one for one in later.inputs() if one.name == row["input"])
        traits.append(_traits(given, later, earlier, has_areas="area" in json.loads(row["described"])["found"]))
    described = read.drop("described", "settings", "source_settings").hstack(pl.DataFrame(traits))
    load(connection, described, "create or replace temp table read_inputs as select * from loaded")
    run(connection, "inherited")


def _traits(given: StudyInput, later: Study, earlier: Study, *, has_areas: bool) -> dict[str, str | bool]:
    """Whether the input's areas, and its other labels, still mean what they do in the earlier study."""
    spec, roles = given.spec, ["stratum", "category", *earlier.dimension_names(), *later.dimension_names()]

    def names_of(*wanted: str) -> set[str]:
        own = (study.own_names().get(role, role) for study in (earlier, later) for role in wanted)
        return {name.casefold() for name in (*wanted, *own)}

    labels, periods = names_of(*roles), names_of("period")
    recoded, filtered = ({name.casefold() for name in names} for names in (spec.recode, [*spec.filter, *spec.exclude]))
    # Some of the areas, added up, are no longer a larger area that the earlier study knows.
    has_other_areas = "area" in spec.columns or later.own_names().get("area") != earlier.own_names().get("area")
    is_summed = not has_areas or spec.level or has_other_areas
    return {
        "area_level": str(spec.level or "area"),
        "keeps_areas": not (recoded | (filtered if is_summed else set())) - labels - periods,
        "keeps_labels": not recoded & labels,
        "sets_totals": given.setting in _TOTALS or (given.setting == "proxies" and later.over_time),
    }
