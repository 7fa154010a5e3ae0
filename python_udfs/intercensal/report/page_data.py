"""What the page's scripts read of one study: its labels as JSON, and its numbers as compressed arrays.

A number is no finer than it is shown. Cells are laid out by period, stratum, category and then place.
"""

from typing import Any

import numpy as np
import polars as pl

from intercensal.publishing.released import KEYS, in_reading_order
from intercensal.report.cautions import flagged_areas
from intercensal.report.outlines import outlines
from intercensal.report.packing import as_arrays, packed
from intercensal.report.places import REVISIONS, STEPS, PlaceFigures
from intercensal.report.study import Reported

_GRADES = ["good", "caution", "unreliable"]
_DIRECTIONS = ["unclear", "up", "down"]
_ENDS = ("", "_lower", "_upper")
# Fractions are stored in hundredths of a per cent.
_FRACTION = 10_000


def page_data(study: Reported) -> dict[str, Any]:
    settings, places = study.settings, PlaceFigures(study)
    cells = places.cells().with_columns(
        pl.col("quality").cast(pl.Enum(_GRADES)).to_physical(),
        pl.col("change_direction").cast(pl.Enum(_DIRECTIONS)).to_physical(),
    )
    labels = {key: in_reading_order(cells[key]) or [None] for key in KEYS}
    scales, count = _scales(study), places.listed.height
    weights = study.diagnostics.filter(statistic="survey_weight", method=study.method)
    wholes = cells.group_by("period", "stratum", "place").agg(
        out_of=(pl.col("estimate") / pl.col("share")).fill_nan(None).max()
    )
    arrays = {
        **as_arrays(cells, labels, count, scales),
        **as_arrays(places.numbered(study.direct), labels, count, scales),
        **as_arrays(wholes, {key: labels[key] for key in KEYS[:2]}, count, scales),
        **as_arrays(places.numbered(weights.select("area", survey_weight="value")), {}, count, scales),
        **{f"parent_{k}": one.cast(pl.Float64).to_numpy() for k, one in enumerate(places.parents.values())},
        **outlines(study),
    }
    names, listed = settings.own_names(), places.listed
    is_series = settings.over_time and (getattr(settings, "is_anchored", True) and not settings.is_mean)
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
        "isProportion": settings.is_proportion,
        "isMean": settings.is_mean,
        "hasCensus": bool(cells["census_count"].count()),
        "period": study.estimates["period"].max(),
        "censusPeriod": study.census_period,
        "closingPeriod": study.closing_period,
        "meetsCensus": is_series,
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
    dimensions = study.settings.dimension_names() if key == "category" else []
    return (" and ".join(dimensions) or study.settings.own_names().get(key, key)).replace("_", " ")


def _scales(study: Reported) -> dict[str, float]:
    """The steps to a unit of each array. A mean keeps two or three digits of its usual error, or else of its spread."""
    estimates, amount = study.estimates, 1.0
    if study.settings.is_mean:
        sizes = (estimates["estimate_rmse"].median(), estimates["estimate"].std(), estimates["estimate"].abs().max())
        size = next((one for one in sizes if isinstance(one, float) and one > 0), 1.0)
        amount = max(float(10 ** np.ceil(1.5 - np.log10(size))), 1.0)
    relative = amount if study.settings.is_mean else _FRACTION
    # Where some periods have no counts, steps are parts of a share.
    step = _FRACTION if estimates["estimate"].null_count() else amount
    return {
        **{f"estimate{end}": amount for end in _ENDS},
        **{f"share{end}": _FRACTION for end in _ENDS},
        **{f"{name}{end}": relative for name in ("change", "survey") for end in _ENDS},
        **dict.fromkeys((*STEPS, *REVISIONS), step),
        **{"census_count": amount, "census_share": _FRACTION, "cv": 1000, "sample_size": 1, "survey_weight": 100},
        **{"out_of": 1, "quality": 1, "change_direction": 1, "is_cell": 1},
    }
