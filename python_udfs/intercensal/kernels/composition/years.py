"""The inputs of a composition over time, and how logs are turned into counts that meet its censuses and totals.

Cells are (period, stratum, category, area). "Logs" are log shares, up to a constant for each area and stratum. A batch
has replicates on a further first axis. A closing census is a second census, later in the series. A period's `offset`
rules out the structural zeros when it is added to logs, and a `gap` argument is the relative tolerance of raking.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, shares, softmax
from intercensal.kernels.caches import cached_property
from intercensal.kernels.composition.tables import Tables
from intercensal.kernels.timeline import Timeline

# A total of zero in one period lowers its category in the periods around by at most this, on the log scale.
_LARGEST_SHIFT = 5.0
_TINY = 1e-12


@dataclass(frozen=True)
class Years:
    """A composition's periods, counted from the census.

    `tables` has each period's totals and survey wave. Its `totals_from_survey` is true in a period with no given
    category totals. If there is a closing census, it is the first proxy of the tables `closed`.
    """

    tables: Sequence[Tables]
    timeline: Timeline
    closed: Tables | None = None

    @cached_property
    def area_totals(self) -> Floats:
        return np.stack([tables.area_totals for tables in self.tables])

    @cached_property
    def has_totals(self) -> Flags:
        """Whether each period has given category totals and is not a census."""
        return np.array([not tables.totals_from_survey for tables in self.tables]) & ~self.timeline.is_census

    @cached_property
    def waves(self) -> list[int]:
        """The periods that have a survey."""
        return [period for period, tables in enumerate(self.tables) if tables.survey is not None]

    @cached_property
    def start(self) -> Floats:
        """The logs of shares that move in a straight line from one census to the other, or stay at the only census."""
        first, last = self.tables[0].proxy_shares, (self.closed or self.tables[0]).proxy_shares
        return np.log(first + np.multiply.outer(self.timeline.toward_closing, last - first)) + self.tables[0].offset

    def census_cells(self, period: int) -> Floats:
        """Return the counts in a census period: that census's shares, with its zeros, times the area totals."""
        census = self.tables[0] if period == 0 or self.closed is None else self.closed
        counts = np.where(census.allowed, census.proxy_counts, 0.0)
        return shares(np.where(counts.any(axis=1, keepdims=True), counts, census.allowed)) * self.area_totals[period]

    def households_seen(self, household: float) -> Floats:
        """Return how many households were seen in each cell, by its period's wave and by the censuses either side.

        `household` is their size.
        """
        first = np.stack([tables.households_seen(household) for tables in self.tables])
        if self.closed is None:
            return first
        toward = self.timeline.toward_closing[:, None, None, None]
        return (1 - toward) * first + toward * self.closed.households_seen(household)

    def shifts(self, logs: Floats, raked: dict[int, Floats]) -> Floats:
        """Return what raking adds to a batch of logs, in every period.

        `raked` has the raked counts of the periods with totals. The shift is 0 at a census, and interpolated in
        between.
        """
        known = self.has_totals | self.timeline.is_census
        # These are (known period, replicate, stratum, category, area), and `carried` interpolates them to all periods.
        shifts = np.zeros((known.sum(), len(logs), *logs.shape[2:]))
        for number, period in enumerate(np.flatnonzero(known).tolist()):
            if period in raked:
                gaps = np.log((shares(raked[period]) + _TINY) / (softmax(logs[:, period]) + _TINY))
                shifts[number] = np.clip(gaps, -_LARGEST_SHIFT, _LARGEST_SHIFT)
        return np.tensordot(self.timeline.carried(known), shifts, 1).swapaxes(0, 1)

    def raked(self, logs: Floats, totals: Sequence[Floats] | None, gap: float) -> tuple[dict[int, Floats], Flags]:
        """Rake a batch of logs in the periods that have category totals, to `totals` or by default to the given ones.

        Return the counts by period, and which replicates met their margins in all of them.
        """
        fits = {
            period: self.tables[period].rake(
                logs[:, period], self.tables[period].category_totals if totals is None else totals[period], gap
            )
            for period in np.flatnonzero(self.has_totals).tolist()
        }
        met = np.all([np.ones(len(logs), dtype=bool), *(fit.met for fit in fits.values())], axis=0)
        return {period: fit.tables for period, fit in fits.items()}, np.asarray(met)

    def to_totals(
        self, logs: Floats, totals: Sequence[Floats] | None = None, gap: float = 1e-10
    ) -> tuple[Floats, Flags]:
        """Turn a batch of logs into counts that meet the censuses and every total. Also return which replicates do."""
        raked, met = self.raked(logs, totals, gap)
        cells = self.unraked(logs + self.shifts(logs, raked) if raked else logs)
        for period, table in raked.items():
            cells[:, period] = table
        return cells, met

    def unraked(self, logs: Floats) -> Floats:
        """Turn a batch of logs into counts that meet the censuses and the area totals, but not the category totals."""
        cells = shares(softmax(logs) * self.tables[0].allowed) * self.area_totals
        for period in np.flatnonzero(self.timeline.is_census).tolist():
            cells[:, period] = self.census_cells(period)
        return cells

    def interpolated_logs(self, waves: dict[int, Floats]) -> Floats:
        """Return logs for every period, for a method that was fitted to each wave alone. `waves` has its counts.

        Shares are interpolated between the census and the waves. The gap at a closing census, the error of closure, is
        spread evenly over the periods before it.
        """
        timeline, first = self.timeline, self.tables[0].proxy_shares
        known = {period: shares(cells) for period, cells in waves.items()} | {0: first}
        weights = timeline.carried(np.isin(timeline.times, list(known)))
        logs = np.log(np.tensordot(weights, np.stack([known[period] for period in sorted(known)]), 1) + _TINY)
        if not waves:
            return self.start
        if self.closed is not None:
            # The method's share counts as at least a tenth of the closing census's, so a zero makes no huge error.
            closing_logs = np.log(self.closed.proxy_shares)
            error = np.maximum(logs[timeline.closing], closing_logs - np.log(10)) - closing_logs
            logs -= np.multiply.outer(timeline.toward_closing, error)
        return logs + self.tables[0].offset
