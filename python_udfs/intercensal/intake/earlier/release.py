"""One release of an earlier study: its cells, and the errors of its draws.

A draw is one bootstrap replicate of the figures, and its error is its difference from the estimate. A stored draw's
`part` is 'rest' if it is of the people in a proportion's total whom the estimate does not count.
"""

import zlib
from dataclasses import dataclass
from functools import cached_property

import duckdb
import numpy as np
from scipy.sparse import csr_array

from intercensal.common import sql
from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.inherited import draws_from_errors
from intercensal.settings import Study
from intercensal.warehouse.definitions import macro

_SIMULATED_DRAWS = 200
_SAME_CELL = " and ".join(f"cells.{key} is not distinct from other.{key}" for key in ("stratum", "category", "period"))


@dataclass
class Release:
    """One release in the history.

    `history` is the schema of the private tables, and `name` is free for a temporary table.
    """

    connection: duckdb.DuckDBPyConnection
    history: str
    name: str
    study: str
    number: int
    settings: Study

    def stored(self, table: str) -> str:
        """Return the SQL of this release's rows in a history table."""
        condition = f"study = {sql.text(self.study)} and release = {self.number}"
        return f"(from {self.history}.{macro('stored_name', table)} where {condition})"

    @cached_property
    def cells(self) -> str:
        """The name of a table of the published cells, numbered from 0 in `cell`.

        A `domain` is an area within a stratum and period, and its cells have the same `total`.
        """
        # A given total is not stored, so it is found from a share, or from the upper limits where the share is zero.
        total = (
            "coalesce(estimate / nullif(share, 0), estimate_upper / nullif(share_upper, 0))"
            if self._has_given_totals
            else sql.exact_sum("estimate", "over (partition by period, stratum, area)")
        )
        self.connection.execute(f"""
            create temp table {self.name} as
            select
                *, {total} as total,
                row_number() over (order by period, stratum, category, area) - 1 as cell,
                dense_rank() over (order by period, stratum, area) - 1 as domain
            from {self.stored("estimates")} where is_published
        """)
        return self.name

    def has(self, column: str) -> bool:
        """Return whether any published cell has a value in this column."""
        return bool(self.connection.execute(f"select count({column}) from {self.cells}").fetchall()[0][0])

    @cached_property
    def why_no_draws(self) -> str | None:
        """The reason why the release has no draws, or None if it has them."""
        found = self.connection.execute(f"select message from {self.stored('draw_sets')}").fetchall()
        return found[0][0] if found else "its release has none"

    @cached_property
    def errors(self) -> dict[str, Floats]:
        """The errors of each cell's `estimate` and `total`, as (cell, draw). Without draws, they are simulated."""
        errors = self._simulated() if self.why_no_draws else self._unpacked("other.part <> 'rest'")
        if self._has_given_totals:
            if self.why_no_draws or self._totals_are_exact:
                return {"estimate": errors, "total": 0 * errors}
            # The rest is the part of the total that the estimate does not count.
            return {"estimate": errors, "total": errors + self._unpacked("other.part = 'rest'")}
        domains = self._column("domain")
        add_up = csr_array((np.ones(len(errors)), (domains, np.arange(len(errors)))))
        total = (add_up @ errors)[domains]
        if not self.why_no_draws and self._totals_are_exact:
            # Draws are stored rounded, so they no longer add up to the exact total. The cells share the difference.
            # Each takes a part in proportion to the range of its draws.
            spans = np.ptp(errors, axis=1)
            errors -= total * ratio(spans, (add_up @ spans)[domains])[:, None]
            total[:] = 0.0
        return {"estimate": errors, "total": total}

    @property
    def _has_given_totals(self) -> bool:
        """Whether a figure's total is a population that the study was given, and not the sum over its categories."""
        return self.settings.measure.share_of == "total"

    @property
    def _totals_are_exact(self) -> bool:
        """Whether each area's total is the same in every draw."""
        return self.connection.execute(f"select is_bounded from {self.stored('draw_sets')}").fetchall()[0][0]

    def _column(self, expression: str, joined: str = "") -> np.ndarray:
        """Return a SQL expression for each cell, in order. `joined` is a join that the expression may need."""
        query = f"select {expression} from {self.cells} as cells {joined} order by cells.cell"
        return self.connection.sql(query).to_arrow_table()[0].to_numpy()

    def _unpacked(self, condition: str) -> Floats:
        """Return the (cell, draw) errors of the stored draws that meet the condition.

        A draw is stored as a whole number of steps above its cell's lowest.
        """
        rows = self.connection.sql(f"""
            select other.lowest - other.estimate as lowest, other.step, other.steps
            from {self.cells} as cells
            inner join {self.stored("packed_draws")} as other on cells.area = other.area and {_SAME_CELL}
            where {condition} order by cells.cell
        """).to_arrow_table()
        steps = rows["steps"].combine_chunks().flatten().to_numpy().reshape(rows.num_rows, -1)
        return rows["lowest"].to_numpy()[:, None] + rows["step"].to_numpy()[:, None] * steps

    def _simulated(self) -> Floats:
        """Simulate errors that agree with the RMSEs of the cells, of each area's total and of the whole study."""
        totals = self.stored("totals")
        overall = f"left join {totals} as other on other.level = 'all' and {_SAME_CELL}"
        # For each kind of sum: the SQL of a cell's group, the join that finds the group's total, and that total's RMSE.
        category = "dense_rank() over (order by cells.period, cells.stratum, cells.category) - 1"
        sums = [(category, overall, "other.estimate_rmse")]
        if not self._has_given_totals:
            # A total with no row or no error is one that the user gave.
            # A cell takes the total of its area and stratum if there is one, and else that of its whole area.
            of_area = f"""
                left join {totals} as other
                    on other.level = 'area' and other.area = cells.area and other.category is null
                    and other.period is not distinct from cells.period and coalesce(other.stratum = cells.stratum, true)
                qualify row_number() over (partition by cells.cell order by other.stratum nulls last) = 1
            """
            sums.append(("cells.domain", of_area, "coalesce(other.cv * cells.total, 0)"))
        # For each kind of sum: the group of each cell, and the RMSE that each group's sum should have.
        groupings = []
        for group, joined, rmse in sums:
            groups = self._column(group, joined)
            wanted = np.zeros(groups.max() + 1)
            wanted[groups] = self._column(rmse, joined)
            groupings.append((groups, wanted))
        rng = np.random.default_rng(zlib.crc32(self.study.encode()))
        return draws_from_errors(rng, _SIMULATED_DRAWS, self._column("coalesce(estimate_rmse, 0)"), groupings).T
