"""Progress lines on standard error, which show in the command line and in dbt's output alike."""

import sys
import time
from collections.abc import Callable

_SECONDS_BETWEEN_LINES = 5.0


def announce(text: str) -> None:
    print(f"  {text}", file=sys.stderr, flush=True)


def counter(what: str, total: int) -> Callable[[int], None]:
    """Announce a long job. Return a function that takes the number done, and announces it every few seconds."""
    announce(f"{what}: {total:,} to run")
    last = time.monotonic()

    def report(done: int) -> None:
        nonlocal last
        if time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            announce(f"{what}: {done:,} of {total:,}")

    return report
