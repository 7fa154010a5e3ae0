"""The facts, tables and charts of one study's section."""

from typing import Any

import polars as pl

from intercensal.publishing.outgoing import Outgoing, in_words
from intercensal.report import wording
from intercensal.report.charts import charts
from intercensal.report.study import Released
from intercensal.trust import trust_in_survey

_LARGEST_CHANGES = 8


def section(figures: Outgoing, release: dict[str, Any]) -> dict[str, Any]:
    study, kind = Released(figures, release), release["kind"]
    criterion = "bic" if kind == "trend" else "aic"
    scores, errors = study.by_method(criterion), study.by_method(wording.ERRORS[kind][1])
    methods = study.query(f"select distinct method from {study.own('candidate_estimates')}")["method"].to_list()
    grades = dict(study.estimates["quality"].drop_nulls().value_counts(normalize=True).iter_rows())
    return {
        **release,
        "question": wording.QUESTIONS[kind],
        "areas": study.estimates["area"].n_unique(),
        "cells": study.estimates.height,
        "withholds": any(limit for rule, limit in study.settings["disclosure"].items() if rule.startswith("withhold")),
        "period": study.estimates["period"].max(),
        "grades": [(grade, grades[grade]) for grade in ("good", "caution", "unreliable") if grade in grades],
        "confidence": study.settings["confidence"],
        "inputs": _inputs(study.settings),
        "does": wording.what_it_does(study.method),
        "why": wording.why_chosen(study.settings["publish"], kind, study.method, len(scores)),
        "trust": trust_in_survey(figures, release),
        "criterion": criterion.upper() if scores else None,
        "error_name": wording.ERRORS[kind][0] if errors else None,
        "methods": [
            (
                method,
                f"{scores[method]:,.0f}" if method in scores else "",
                wording.ERRORS[kind][2].format(errors[method]) if method in errors else "",
            )
            for method in sorted(
                methods, key=lambda method: (method != study.method, scores.get(method, float("inf")), method)
            )
        ],
        "interval_coverage": study.by_method("interval_coverage").get(study.method),
        "problems": study.problems,
        "disclosure": in_words(figures.rules[release["study"]]),
        "changes": _changes(study),
        "charts": charts(study) if study.estimates.height else [],
        "table": _table(study),
    }


def _inputs(settings: dict[str, Any]) -> list[tuple[str, str]]:
    found = []
    for role, label in wording.INPUTS.items():
        given = settings.get(role) or []
        for one in given if isinstance(given, list) else [given]:
            found.append(
                (
                    label,
                    (one["file"] or "").replace("\\", "/").rsplit("/", 1)[-1] or one["ref"] or ".".join(one["source"]),
                )
            )
    return found


def _changes(study: Released) -> dict[str, Any] | None:
    if study.release["release"] == 1:
        return None
    counted = study.estimates["estimate"].null_count() == 0
    before, after = ("previous_estimate", "estimate") if counted else ("previous_share", "share")
    moved = study.query(f"""
        select
            coalesce(area_name, area) as area,
            concat_ws(', ', stratum, coalesce(category, period::varchar)) as cell,
            {before}, {after}
        from {study.own("revisions")}
        where release = {study.release["release"]} and abs({after} - {before}) > {0.005 if counted else 0.00005}
        order by abs({after} - {before}) desc, 1, 2
    """)
    form = ",.1f" if counted else ".2%"
    rows = [
        (area, cell, f"{old:{form}}", f"{new:{form}}", f"{new - old:+{form}}")
        for area, cell, old, new in moved.head(_LARGEST_CHANGES).rows()
    ]
    return {"count": moved.height, "largest": rows}


def _table(study: Released) -> dict[str, Any]:
    """Columns, with labels given once and numbers no finer than they are shown, to keep the page small."""
    name = pl.concat_str("area_name", pl.lit(" (") + pl.col("area") + ")").fill_null(pl.col("area"))
    estimates = study.estimates.with_columns(name.alias("area"), pl.col("period").cast(pl.String))
    keys = ["area", *(key for key in ("stratum", "category") if estimates[key].null_count() < estimates.height)]
    keys += ["period"] * (study.release["kind"] == "trend")
    labels = {key: estimates[key].fill_null("").unique(maintain_order=True) for key in [*keys, "quality"]}
    names = {role: name for role, name in study.settings["columns"].items() if isinstance(name, str)}
    scales = {"estimate": 1, "estimate_lower": 1, "estimate_upper": 1, "share": 10_000}
    scales |= dict.fromkeys(("share_lower", "share_upper") if study.release["kind"] == "trend" else (), 10_000)
    return {
        "keys": keys,
        "headers": ["area", *(names.get(key, key).replace("_", " ") for key in keys[1:])],
        "labels": {key: values.to_list() for key, values in labels.items()},
        "codes": {
            key: estimates[key].fill_null("").cast(pl.Enum(values)).to_physical().to_list()
            for key, values in labels.items()
        },
        "numbers": {
            column: (estimates[column] * scale).round().cast(pl.Int64).to_list()
            for column, scale in scales.items()
            if estimates[column].null_count() < estimates.height
        },
    }
