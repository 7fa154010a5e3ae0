"""Carries an earlier study's draws through an input's filter, recoding and sums, to that input's own cells.

A draw is one bootstrap replicate of that study's figures, and its error is its difference from the estimate. A domain
is an area within a stratum and period. The rows have the earlier cell's number in `line`, and its `domain`.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from intercensal.common.problems import RefusalError
from intercensal.intake.earlier.release import Release
from intercensal.intake.reading import Reading
from intercensal.kernels.inherited import is_uncertain
from intercensal.settings import Study, StudyInput

_EXACT = "so its figures are taken as exact, and the intervals are too narrow."


def trace_origins(reading: Reading, release: Release, study: Study, given: StudyInput) -> None:
    """Give each row a column of `origins`, through which the earlier study's draws later reach this input's cells.

    An origin is the number of an earlier cell, with the shares of that cell's estimate and total that the row holds. If
    errors cannot pass on whole, a warning says why.
    """
    rows_of_domain, total = "1", reading.values.get("total") or reading.values.get("weighted_total")
    # The earlier study's `total` is then the sum over its categories, which every row of a domain repeats.
    if total and release.settings.measure.share_of != "total":
        if given.spec.recode.keys() - {"area", "period", *map(study.column_names().get, ("area", "period"))}:
            raise RefusalError("invalid_setting", "gives a total, so only its areas and periods can be recoded.")
        # The rows that are kept share out the rest of their total, so that it counts once when they are added up.
        count = reading.values.get("count") or reading.values["weighted"]
        rows_of_domain, over = "count(*) over (partition by domain)", "over (partition by domain)"
        rest = f"greatest({total} - sum({count} order by line) {over}, 0)"
        reading.change(total, f"{count} + {rest} / {rows_of_domain}")
    if not (given.traits.inherits_errors and study.replicates):
        return
    if not study.starts_from_draws:
        reading.warn("no_draws", f"cannot pass its errors to  population: fixed, {_EXACT}")
    elif not release.has("estimate_rmse"):
        reading.warn("no_draws", f"has no intervals, {_EXACT} Give that study replicates.")
    else:
        if release.why_no_draws:
            text = (
                f"has no draws, because {release.why_no_draws}. Its published errors stand in. They do not say which "
                "cells err together, so the intervals of sums may be too narrow."
            )
            reading.warn("no_draws", text)
        origin = f"{{cell: line, estimate: 1::double, total: 1 / {rows_of_domain}}}"
        reading.origins = reading.add(f"[{origin}]", "origins")


def with_errors(rows: pa.Table, reading: Reading, release: Release, replicates: int) -> pa.Table:
    """Replace the staged rows' origins by `count_errors` and `total_errors`, which list the error in each draw.

    Figures that are exact get no such column.
    """
    origins = rows["origins"].combine_chunks()
    parts, row_of_part = origins.flatten(), pc.list_parent_indices(origins).to_numpy()
    for role in ("count", "total") & reading.values.keys():
        figure = reading.headers[reading.values[role]]
        # These are (earlier cell, draw). `summed` below is (row, draw).
        errors = release.errors[figure][:, :replicates]
        # A total that is taken as a count is added up as a count is.
        weights = parts.field("estimate" if role == "count" else figure).to_numpy()
        shape = (rows.num_rows, len(errors))
        summed = csr_array((weights, (row_of_part, parts.field("cell").to_numpy())), shape=shape) @ errors
        if is_uncertain(rows[role].to_numpy()[:, None], summed):
            flat = pa.array(summed.astype(np.float32).ravel())
            rows = rows.append_column(f"{role}_errors", pa.FixedSizeListArray.from_arrays(flat, summed.shape[1]))
    return rows.drop_columns("origins")
