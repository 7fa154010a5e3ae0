"""A composition over time, as arrays of (period, stratum, category, area): censuses, totals and baselines."""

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
    """`tables` has each period's totals and wave. Where they say `totals_from_survey`, no category totals are given.

    The first proxy of the tables `closed` is the closing census.
    """

    tables: Sequence[Tables]
    timeline: Timeline
    closed: Tables | None = None

    @cached_property
    def area_totals(self) -> Floats:
        return np.stack([one.area_totals for one in self.tables])

    @cached_property
    def has_totals(self) -> Flags:
        return np.array([not one.totals_from_survey for one in self.tables]) & ~self.timeline.is_census

    @cached_property
    def waves(self) -> list[int]:
        """The periods that have a survey."""
        return [period for period, one in enumerate(self.tables) if one.survey is not None]

    @cached_property
    def start(self) -> Floats:
        """The logs of shares that go straight from one census to the other, or stay as at the first."""
        first, last = self.tables[0].proxy_shares, (self.closed or self.tables[0]).proxy_shares
        return np.log(first + np.multiply.outer(self.timeline.toward_closing, last - first)) + self.tables[0].offset

    def census_cells(self, period: int) -> Floats:
        census = self.tables[0] if period == 0 or self.closed is None else self.closed
        counts = np.where(census.allowed, census.proxy_counts, 0.0)
        return shares(np.where(counts.any(axis=1, keepdims=True), counts, census.allowed)) * self.area_totals[period]

    def households_seen(self, household: float) -> Floats:
        """In each period's cells, by its wave and by the censuses before and after it."""
        first = np.stack([one.households_seen(household) for one in self.tables])
        if self.closed is None:
            return first
        toward = self.timeline.toward_closing[:, None, None, None]
        return (1 - toward) * first + toward * self.closed.households_seen(household)

    def shifts(self, logs: Floats, raked: dict[int, Floats]) -> Floats:
        """What raking adds to a batch of logs in its periods, carried smoothly to the others and to 0 at a census."""
        known = self.has_totals | self.timeline.is_census
        shifts = np.zeros((known.sum(), len(logs), *logs.shape[2:]))
        for number, period in enumerate(np.flatnonzero(known).tolist()):
            if period in raked:
                gaps = np.log((shares(raked[period]) + _TINY) / (softmax(logs[:, period]) + _TINY))
                shifts[number] = np.clip(gaps, -_LARGEST_SHIFT, _LARGEST_SHIFT)
        return np.tensordot(self.timeline.carried(known), shifts, 1).swapaxes(0, 1)

    def raked(self, logs: Floats, totals: Sequence[Floats] | None, gap: float) -> tuple[dict[int, Floats], Flags]:
        """The periods that have category totals: the given ones, or these."""
        fits = {
            period: self.tables[period].rake(
                logs[:, period], self.tables[period].category_totals if totals is None else totals[period], gap
            )
            for period in np.flatnonzero(self.has_totals).tolist()
        }
        met = np.all([np.ones(len(logs), dtype=bool), *(one.met for one in fits.values())], axis=0)
        return {period: one.tables for period, one in fits.items()}, np.asarray(met)

    def to_totals(
        self, logs: Floats, totals: Sequence[Floats] | None = None, gap: float = 1e-10
    ) -> tuple[Floats, Flags]:
        """A batch of logs as cells that meet the censuses and every total, and which of them do."""
        raked, met = self.raked(logs, totals, gap)
        cells = self.unraked(logs + self.shifts(logs, raked) if raked else logs)
        for period, own in raked.items():
            cells[:, period] = own
        return cells, met

    def unraked(self, logs: Floats) -> Floats:
        """A batch of logs as cells that meet the censuses and the area totals."""
        cells = shares(softmax(logs) * self.tables[0].allowed) * self.area_totals
        for period in np.flatnonzero(self.timeline.is_census).tolist():
            cells[:, period] = self.census_cells(period)
        return cells

    def through(self, waves: dict[int, Floats]) -> Floats:
        """The logs of a method that was fitted to some waves alone, whose cells these are.

        Its shares are interpolated between the census and the waves. An error of closure is spread evenly over the
        periods before it.
        """
        timeline, first = self.timeline, self.tables[0].proxy_shares
        known = {period: shares(cells) for period, cells in waves.items()} | {0: first}
        weights = timeline.carried(np.isin(timeline.times, list(known)))
        logs = np.log(np.tensordot(weights, np.stack([known[period] for period in sorted(known)]), 1) + _TINY)
        if not waves:
            return self.start
        if self.closed is not None:
            # Where the method has nobody, its error is taken from a tenth of the census's share.
            wanted = np.log(self.closed.proxy_shares)
            error = np.maximum(logs[timeline.closing], wanted - np.log(10)) - wanted
            logs -= np.multiply.outer(timeline.toward_closing, error)
        return logs + self.tables[0].offset
