"""Runs a study's replicates, and reports those that failed."""

import zlib

from intercensal.common.progress import counter
from intercensal.kernels.replicates import Job, Tally, replicate
from intercensal.kinds.results import Results

# Past this share of failures, the replicates that worked are no fair sample.
_MOST_FAILED = 0.2


def stream_of(study: str) -> int:
    """A number from the study's name, which is mixed into its seed so that each study has its own random numbers.

    Two studies with the same random numbers would seem to err together in a third that reads both.
    """
    return zlib.crc32(study.encode()) << 32


def run_replicates(results: Results, job: Job, count: int, seed: int, what: str = "replicates") -> Tally | None:
    """The sums over `count` replicates of the job, or None if too few worked to trust.

    `what` names the replicates in the diagnostics and in messages.
    """
    progress = counter(f"{results.study}: {what}", count)
    tally = replicate(job, count, seed ^ stream_of(results.study), results.workers, progress)
    results.diagnostic(results.published, what, tally.used)
    results.diagnostic(results.published, f"failed_{what}", tally.failed)
    too_many_failed = tally.failed > _MOST_FAILED * count
    if tally.failed:
        outcome = "too many to trust the rest, so their figures are null" if too_many_failed else "and are left out"
        results.warn("replicates_failed", f"{tally.failed:,} of {count:,} {what} could not be fitted, {outcome}.")
    return None if too_many_failed else tally
