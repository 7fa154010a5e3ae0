"""Gathers the facts, tables and charts of one study's section of the report."""

from math import inf
from typing import Any

import polars as pl

from intercensal.publishing.notices import rule_in_words
from intercensal.publishing.outgoing import Outgoing
from intercensal.report.cautions import cautions, limits
from intercensal.report.charts import charts
from intercensal.report.evidence import evidence
from intercensal.report.page_data import page_data
from intercensal.report.references import REFERENCES
from intercensal.report.study import Reported
from intercensal.settings import HIERARCHICAL, Source, Study
from intercensal.settings.traits import BOUNDARIES
from intercensal.warehouse.definitions import label_separator
from intercensal.warehouse.survey_summary import interval_summary, survey_summary

_LARGEST_CHANGES, _MOST_DIRECTIONS = 8, 40
_PARTS_OF_CHANGE = {
    "national_level": "The level of each group that was fitted alone",
    "census_pattern": "The census pattern fading or growing",
    "further_proxies": "The further tables",
    "size_and_growth": "The area's size and growth",
    "covariates": "The predictors",
    "surroundings": "The census in surrounding areas",
    "spatial_field": "The sample in nearby areas",
    "area": "The area's own sample",
}


def section(edition: Outgoing, release: dict[str, Any]) -> dict[str, Any]:
    """Return all that the page's templates read of one study, given its current row of `releases`."""
    study = Reported(edition, release)
    settings = study.settings
    scores, errors = study.by_method(settings.criterion), study.by_method(settings.score.statistic)
    method, found = settings.known_methods()[study.method], evidence(study)
    # Brown and others (2001) is the source of the checks.
    cited = [*method.cites, "brown"] if found["checks"] else method.cites
    grades = dict(study.estimates["quality"].drop_nulls().value_counts(normalize=True).iter_rows())
    return {
        **release,
        **found,
        "heading": study.title,
        "credits": (release["sources"] or "").splitlines(),
        "cautions": cautions(study),
        "limits": limits(study),
        "has_names": study.areas["area_name"].count() > 0,
        "has_metadata": any(release[name] for name in ("title", "description", "unit")),
        "references": sorted(REFERENCES[key] for key in cited),
        "mark": study.mark,
        "notices": study.notices,
        "question": settings.question,
        "over_time": study.estimates["period"].n_unique() > 1,
        "areas": study.areas.height,
        "cells": study.estimates.height,
        "withholds": study.withholds,
        "period": study.estimates["period"].max(),
        "grades": [(grade, grades[grade]) for grade in ("good", "caution", "unreliable") if grade in grades],
        "confidence": settings.confidence,
        "inputs": [(given.traits.title, _origin(given.spec)) for given in settings.inputs()] + _boundaries(settings),
        "explained": _explained(study),
        "method": method,
        "why": _why_chosen(settings, study.method, len(scores)),
        "interval_summary": interval_summary(edition, release),
        "survey_summary": survey_summary(edition, release),
        "criterion": settings.criterion.upper() if scores else None,
        "error_name": settings.score.title if errors else None,
        "methods": _methods(study, scores, errors),
        "interval_coverage": study.by_method("interval_coverage").get(study.method),
        "problems": [(problem["severity"], _without_folders(problem, release["study"])) for problem in study.problems],
        "disclosure": rule_in_words(study.rule, study.release),
        "closure": _closure(study),
        "directions": _directions(study),
        "changes": _changes(study),
        "charts": charts(study) if study.estimates.height else [],
        "is_mapped": study.system is not None,
        "data": page_data(study),
    }


def _methods(study: Reported, scores: dict[str, float], errors: dict[str, float]) -> list[tuple[str, ...]]:
    """Return the rows of the table of methods: name, title, cross-validation, criterion, and error against the truth.

    The published method comes first, and then the others from the best.
    """
    # A disclosure rule keeps back other methods' figures, but not their scores.
    shown = study.query(f"select distinct method from {study.rows_of('candidate_estimates')}")["method"]
    validated = study.by_method("cross_validation")

    def rank(name: str) -> tuple[bool, float, float, str]:
        return name != study.method, validated.get(name, inf), scores.get(name, inf), name

    return [
        (
            name,
            study.title_of(name),
            f"{validated[name]:.6g}" if name in validated else "",
            f"{scores[name]:,.0f}" if name in scores else "",
            study.settings.score.format.format(errors[name]) if name in errors else "",
        )
        for name in sorted({*shown, *scores, *errors, *validated}, key=rank)
    ]


def _origin(source: Source) -> str:
    """Return the name of the file, table or study that an input came from."""
    return _file_name(source.file or "") or source.ref or source.origin


def _file_name(path: str) -> str:
    """Return the last part of a path. A file's folders are no business of the reader's."""
    return path.replace("\\", "/").rsplit("/", 1)[-1]


def _without_folders(problem: dict[str, Any], study: str) -> str:
    """Return a problem's message without the study's name in front, and without its file's folders."""
    text = problem["message"].removeprefix(f"{study}: ")
    return text.replace(problem["file"], _file_name(problem["file"])) if problem["file"] else text


def _boundaries(settings: Study) -> list[tuple[str, str]]:
    return [(BOUNDARIES.title, _file_name(settings.boundaries.file))] if settings.boundaries else []


def _explained(study: Reported) -> list[tuple[str, float]]:
    """Return each source of the differences in change between areas, with the part that it explains, largest first."""
    rows = study.diagnostics.filter(statistic="change_explained", method=study.method).sort("value", descending=True)
    return [
        (_PARTS_OF_CHANGE.get(term) or f"The sample in the same {term.partition(label_separator())[2]}", value)
        for term, value in rows.select("term", "value").iter_rows()
    ]


def _why_chosen(settings: Study, method: str, compared: int) -> str:
    """Return a sentence on why the method is published. `compared` is the number that have a criterion of fit."""
    if settings.publish != "auto":
        return "It was chosen by those who made the study."
    if method == HIERARCHICAL:
        return "It is the default, because it allows for the survey's design and for errors of the survey's own."
    if compared > 1:
        return (
            f"It was chosen from {compared} methods as the one that fits the sample best for its complexity, "
            "without using any true figure."
        )
    return settings.without_criterion


def _closure(study: Reported) -> dict[str, Any] | None:
    """Return how far each method would have missed the closing census, or None if the study has no such census."""
    misallocated, coverage = study.by_method("closure_misallocated"), study.by_method("closure_interval_coverage")
    errors = misallocated or study.by_method("closure_share_rmse")
    if not errors:
        return None
    best_first = sorted(errors, key=lambda method: (errors[method], method))
    return {
        "period": study.closing_period,
        "heading": "People misallocated" if misallocated else "Typical error in the share",
        "errors": [(method, study.title_of(method), errors[method]) for method in best_first],
        # The share of the closing census's figures that the published method's intervals held.
        "held": coverage.get(study.method),
    }


def _directions(study: Reported) -> list[tuple[Any, ...]]:
    """Count, by cell, the areas whose shares clearly rose, clearly fell, or neither, from the census to the end."""
    return study.query(f"""
        select
            concat_ws(', ', category, stratum) as cell,
            count(*) filter (share_change_direction = 'up') as rose,
            count(*) filter (share_change_direction = 'down') as fell,
            count(*) - rose - fell
        from (from {study.rows_of("changes")} qualify period = max(period) over ())
        where since = 'census' and level = 'area' and share_change_direction is not null
        group by all order by all limit {_MOST_DIRECTIONS}
    """).rows()


def _changes(study: Reported) -> dict[str, Any] | None:
    """Return how many estimates moved since the last public release, why, and the largest moves. None for the first."""
    earlier, measure = study.earlier_release, study.settings.measure
    if earlier is None:
        return None
    if study.estimates["estimate"].null_count():
        # Some periods have only shares.
        before, after = "previous_share", "share"
        least, form = 0.00005, ".2%"
    else:
        before, after = "previous_estimate", "estimate"
        largest = study.estimates.select(pl.col("estimate").abs().max().fill_null(0)).item()
        least, form = measure.least_revision(largest), measure.revision_format
    moved = study.query(f"""
        select
            coalesce(area_name, area) as area,
            concat_ws(', ', stratum, category, if({study.settings.over_time}, period, null)) as cell,
            {before}, {after}
        from {study.rows_of("revisions")}
        where release = {study.release["release"]} and abs({after} - {before}) > {least}
        order by abs({after} - {before}) desc, 1, 2
    """)
    rows = [
        (area, cell, f"{old:{form}}", f"{new:{form}}", f"{new - old:+{form}}")
        for area, cell, old, new in moved.head(_LARGEST_CHANGES).rows()
    ]
    # The reason lists what changed, with commas, before the word "changed".
    causes = study.release["reason"].partition(" changed")[0].replace("code", "software")
    cause = "" if causes.startswith(("nothing", "first")) else " and the ".join(causes.split(", "))
    return {"since": earlier, "cause": cause, "count": moved.height, "largest": rows}
