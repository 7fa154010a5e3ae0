"""The facts, tables and charts of one study's section."""

from math import inf
from typing import Any

from intercensal.publishing.notices import in_words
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


def section(figures: Outgoing, release: dict[str, Any]) -> dict[str, Any]:
    study = Reported(figures, release)
    settings = study.settings
    scores, errors = study.by_method(settings.criterion), study.by_method(settings.score.statistic)
    # A disclosure rule keeps back other methods' figures, but not their scores.
    shown = study.query(f"select distinct method from {study.own('candidate_estimates')}")["method"]
    validated, method = study.by_method("cross_validation"), settings.known_methods()[study.method]
    methods, found = {*shown, *scores, *errors, *validated}, evidence(study)
    grades = dict(study.estimates["quality"].drop_nulls().value_counts(normalize=True).iter_rows())
    return {
        **release,
        **found,
        "heading": study.title,
        "credits": (release["sources"] or "").splitlines(),
        "cautions": cautions(study),
        "limits": limits(study),
        "has_names": study.areas["area_name"].count() > 0,
        "has_words": any(release[name] for name in ("title", "description", "unit")),
        "references": sorted(REFERENCES[key] for key in (*method.cites, *["brown"] * bool(found["checks"]))),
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
        "inputs": [(one.traits.title, _origin(one.spec)) for one in settings.inputs()] + _boundaries(settings),
        "explained": _explained(study),
        "method": method,
        "why": _why_chosen(settings, study.method, len(scores)),
        "interval_summary": interval_summary(figures, release),
        "survey_summary": survey_summary(figures, release),
        "criterion": settings.criterion.upper() if scores else None,
        "error_name": settings.score.title if errors else None,
        "methods": [
            (
                name,
                study.title_of(name),
                f"{validated[name]:.6g}" if name in validated else "",
                f"{scores[name]:,.0f}" if name in scores else "",
                settings.score.format.format(errors[name]) if name in errors else "",
            )
            for name in sorted(
                methods, key=lambda name: (name != study.method, validated.get(name, inf), scores.get(name, inf), name)
            )
        ],
        "interval_coverage": study.by_method("interval_coverage").get(study.method),
        "problems": [(one["severity"], _without_folders(one, release["study"])) for one in study.problems],
        "disclosure": in_words(study.rule, study.release),
        "closure": _closure(study),
        "directions": _directions(study),
        "changes": _changes(study),
        "charts": charts(study) if study.estimates.height else [],
        "is_mapped": study.system is not None,
        "data": page_data(study),
    }


def _origin(source: Source) -> str:
    return _file_name(source.file or "") or source.ref or source.origin


def _file_name(path: str) -> str:
    """A file's folders are no business of the reader's."""
    return path.replace("\\", "/").rsplit("/", 1)[-1]


def _without_folders(problem: dict[str, Any], study: str) -> str:
    text = problem["message"].removeprefix(f"{study}: ")
    return text.replace(problem["file"], _file_name(problem["file"])) if problem["file"] else text


def _boundaries(settings: Study) -> list[tuple[str, str]]:
    return [(BOUNDARIES.title, _file_name(settings.boundaries.file))] if settings.boundaries else []


def _explained(study: Reported) -> list[tuple[str, float]]:
    rows = study.diagnostics.filter(statistic="change_explained", method=study.method).sort("value", descending=True)
    return [
        (_PARTS_OF_CHANGE.get(term) or f"The sample in the same {term.partition(label_separator())[2]}", value)
        for term, value in rows.select("term", "value").iter_rows()
    ]


def _why_chosen(settings: Study, method: str, compared: int) -> str:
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
    counted, held = study.by_method("closure_misallocated"), study.by_method("closure_interval_coverage")
    if not (errors := counted or study.by_method("closure_share_rmse")):
        return None
    return {
        "period": study.closing_period,
        "measure": "People misallocated" if counted else "Typical error in the share",
        "errors": [
            (one, study.title_of(one), errors[one]) for one in sorted(errors, key=lambda one: (errors[one], one))
        ],
        "held": held.get(study.method),
    }


def _directions(study: Reported) -> list[tuple[Any, ...]]:
    """How many areas' shares clearly rose, clearly fell, or neither, from the census to the last period."""
    return study.query(f"""
        select
            concat_ws(', ', category, stratum) as cell,
            count(*) filter (share_change_direction = 'up') as rose,
            count(*) filter (share_change_direction = 'down') as fell,
            count(*) - rose - fell
        from (from {study.own("changes")} qualify period = max(period) over ())
        where since = 'census' and level = 'area' and share_change_direction is not null
        group by all order by all limit {_MOST_DIRECTIONS}
    """).rows()


def _changes(study: Reported) -> dict[str, Any] | None:
    if (earlier := study.earlier_release) is None:
        return None
    counted = study.estimates["estimate"].null_count() == 0
    before, after = ("previous_estimate", "estimate") if counted else ("previous_share", "share")
    least, form = (0.005, ",.1f") if counted else (0.00005, ".2%")
    if study.settings.is_mean:
        least, form = (
            1e-5 * study.query(f"select coalesce(max(abs(estimate)), 0) from {study.own('estimates')}").item(),
            ",.6g",
        )
    moved = study.query(f"""
        select
            coalesce(area_name, area) as area,
            concat_ws(', ', stratum, category, if({study.settings.over_time}, period, null)) as cell,
            {before}, {after}
        from {study.own("revisions")}
        where release = {study.release["release"]} and abs({after} - {before}) > {least}
        order by abs({after} - {before}) desc, 1, 2
    """)
    rows = [
        (area, cell, f"{old:{form}}", f"{new:{form}}", f"{new - old:+{form}}")
        for area, cell, old, new in moved.head(_LARGEST_CHANGES).rows()
    ]
    causes = study.release["reason"].partition(" changed")[0].replace("code", "software")
    cause = "" if causes.startswith(("nothing", "first")) else " and the ".join(causes.split(", "))
    return {"since": earlier, "cause": cause, "count": moved.height, "largest": rows}
