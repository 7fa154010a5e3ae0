"""Gathers what the page's scripts read of one study: its labels as JSON, and its numbers as compressed arrays.

A number is stored no finer than it is shown. Cells are laid out by period, stratum, category and then place. A place is
an area or a larger area.
"""

from typing import Any

import polars as pl

from intercensal.publishing.released import KEYS, WITH_LIMITS, in_reading_order
from intercensal.report.cautions import flagged_areas
from intercensal.report.outlines import outlines
from intercensal.report.packing import as_arrays, packed
from intercensal.report.places import REVISIONS, STEPS, PlaceFigures
from intercensal.report.study import Reported

_GRADES = ["good", "caution", "unreliable"]
_DIRECTIONS = ["unclear", "up", "down"]
# Fractions are stored in hundredths of a per cent.
_FRACTION = 10_000


def page_data(study: Reported) -> dict[str, Any]:
    """Return the study's data, whose keys become the fields of the class Study in page/study.js."""
    settings, places = study.settings, PlaceFigures(study)
    cells = places.cells().with_columns(
        pl.col("quality").cast(pl.Enum(_GRADES)).to_physical(),
        pl.col("change_direction").cast(pl.Enum(_DIRECTIONS)).to_physical(),
    )
    labels = {key: in_reading_order(cells[key]) or [None] for key in KEYS}
    scales, count = _scales(study), places.listed.height
    weights = study.diagnostics.filter(statistic="survey_weight", method=study.method)
    # The number of people that the shares are out of. It has no axis of categories.
    wholes = cells.group_by("period", "stratum", "place").agg(
        out_of=(pl.col("estimate") / pl.col("share")).fill_nan(None).max()
    )
    arrays = {
        **as_arrays(cells, labels, count, scales),
        **as_arrays(places.numbered(study.direct), labels, count, scales),
        **as_arrays(wholes, {key: labels[key] for key in KEYS[:2]}, count, scales),
        # How far each area's estimate follows its sample, from 0 to 1. It has no axis but the place.
        **as_arrays(places.numbered(weights.select("area", survey_weight="value")), {}, count, scales),
        **{f"parent_{k}": parents.cast(pl.Float64).to_numpy() for k, parents in enumerate(places.parents.values())},
        **outlines(study),
    }
    names, listed = settings.column_names(), places.listed
    return {
        "study": study.release["study"],
        "heading": study.title,
        "mark": study.mark,
        "caveat": study.release["caveat"],
        "unit": study.release["unit"],
        "released": f"{study.release['public_from'] or study.release['released_at']:%Y-%m-%d}",
        "earlierRelease": study.earlier_release,
        "confidence": f"{100 * settings.confidence:g}%",
        "withholds": study.withholds,
        "correctsCensus": settings.corrects_census,
        "measure": {
            "name": settings.measure.name,
            "compared": settings.measure.compared_column,
            "figure": settings.measure.wording.figure,
            "heading": settings.measure.wording.heading,
            "earlier": settings.measure.wording.earlier,
        },
        "hasCensus": bool(cells["census_count"].count()),
        "period": study.estimates["period"].max(),
        "censusPeriod": study.census_period,
        "closingPeriod": study.closing_period,
        "meetsCensus": settings.meets_census,
        "hasShapes": study.has_shapes,
        "areas": study.areas.height,
        "levels": list(places.parents),
        "largerLevel": study.areas["larger_level"].max() or "all",
        "flagged": flagged_areas(study),
        "headers": {key: _header(study, key) for key in KEYS},
        "columns": {
            role: names[role].replace("_", " ") for role in ("count", "total", "mean") if names.get(role, role) != role
        },
        "labels": labels,
        "grades": _GRADES,
        "directions": _DIRECTIONS,
        "steps": [name.removeprefix("step_") for name in STEPS],
        "scales": scales,
        **packed(arrays, {"codes": listed["area"], "names": listed["area_name"], "placeLevels": listed["level"]}),
    }


def _header(study: Reported, key: str) -> str:
    """Return what readers see as the name of a key: the user's name for its column, or a crosstab's dimensions."""
    dimensions = study.settings.dimension_names() if key == "category" else []
    return (" and ".join(dimensions) or study.settings.column_names().get(key, key)).replace("_", " ")


def _scales(study: Reported) -> dict[str, float]:
    """Return the number that each array is multiplied by before it is rounded to whole numbers."""
    estimates, measure = study.estimates, study.settings.measure
    # The scale of an estimate, and then that of the figure in which change and the survey are given.
    amount = measure.steps_per_unit(_usual_error(estimates))
    compared = {"share": _FRACTION, "estimate": amount}[measure.compared_column]
    # Where some periods have no counts, the steps of an explanation are parts of a share.
    step = _FRACTION if estimates["estimate"].null_count() else amount
    return {
        **{f"estimate{end}": amount for end in WITH_LIMITS},
        **{f"share{end}": _FRACTION for end in WITH_LIMITS},
        **{f"{name}{end}": compared for name in ("change", "survey") for end in WITH_LIMITS},
        **dict.fromkeys((*STEPS, *REVISIONS), step),
        **{"census_count": amount, "census_share": _FRACTION, "cv": 1000, "sample_size": 1, "survey_weight": 100},
        **{"out_of": 1, "quality": 1, "change_direction": 1, "is_cell": 1},
    }


def _usual_error(estimates: pl.DataFrame) -> float:
    """Return the estimates' median error. Failing that, return their spread, the largest of them, or 1."""
    sizes = (estimates["estimate_rmse"].median(), estimates["estimate"].std(), estimates["estimate"].abs().max())
    return next((size for size in sizes if isinstance(size, float) and size > 0), 1.0)
