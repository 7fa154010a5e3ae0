"""The memory and cores that this process may use. DuckDB knows a container's limits, and this adds the process's."""

import ctypes
import os
import sys
from contextlib import suppress
from functools import cache

import duckdb

# DuckDB's default limit is this part of the memory that it finds.
_DUCKDB_PART = 0.8
# Each unit as a power of 2.
_UNITS = {"bytes": 0, "KiB": 10, "MiB": 20, "GiB": 30, "TiB": 40, "PiB": 50}
# Libraries and threads reserve this much address space beyond the memory that they use.
_RESERVED_BYTES = 3400 << 20


@cache
def memory() -> int:
    """Return the bytes of memory that this process may use."""
    number, unit = _default("memory_limit").split()
    found = float(number) * 2 ** _UNITS[unit] / _DUCKDB_PART
    if sys.platform != "win32":
        import resource

        for kind, reserved in ((resource.RLIMIT_AS, _RESERVED_BYTES), (resource.RLIMIT_DATA, _RESERVED_BYTES / 2)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                # Under a tight limit, a sixth of it is still taken to be usable.
                found = min(found, max(limit - reserved, limit / 6))
    return int(found)


@cache
def cores() -> int:
    """Return the number of cores that this process may use."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, int(_default("threads")))


def return_free_memory() -> None:
    """Give freed memory back to the system, where the C library is glibc.

    It keeps what DuckDB has freed, but takes new memory for each large array.
    """
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def _default(setting: str) -> str:
    """Return the value that DuckDB chooses for a setting on this machine."""
    with duckdb.connect() as connection:
        return str(connection.execute("select current_setting(?)", [setting]).fetchall()[0][0])
