"""Times raking beside R's loglin, humanleague and ipfn.

Each rakes the national table to every area's one-way margins.
"""

import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from measuring import SHARED, Row, Work, in_new_process, in_python, in_r

# The shape of each table, and how many times as fast as the best peer its raking should be.
CASES = {
    "Rake 7,201 x 5 x 7 (qualifications)": ((7201, 5, 7), 8),
    "Rake 9,363 x 3 x 2 (made up)": ((9363, 3, 2), 5),
    "Rake 10,000 x 10 x 10 x 10 (made up)": ((10_000, 10, 10, 10), 5),
}


def rows(scratch: Path) -> Iterator[Row]:
    for work, (shape, target) in CASES.items():
        in_new_process(save_for_r, shape, scratch / "truth")
        peers = [
            in_r("loglin", "raking", SHARED, scratch / "truth", *shape[::-1]),
            in_python("humanleague", with_humanleague, shape),
        ]
        if shape[0] == 7201:
            peers.append(in_python("ipfn", with_ipfn, shape))
        note = f"allocates {in_new_process(allocated, shape):.1f} times the table" if len(shape) == 4 else ""
        yield Row(work, in_python("", with_rake, shape), peers, at_least=target, note=note)


def truth(shape: tuple[int, ...]) -> Any:
    """Return a table of this shape, with areas on its first axis.

    That of 7,201 areas is real, and the others are made up.
    """
    import numpy as np
    from datasets import array, table

    if shape[0] == 7201:
        return array(table("qualifications/census_2011.csv.gz"), "count", "area", "age", "qualification")
    rng = np.random.default_rng(0)
    means = 2000 ** (2 / len(shape)) * np.exp(rng.normal(0, 0.7, shape[1:]))
    for axis in range(1, len(shape)):
        means = means * np.exp(rng.normal(0, 0.5, [length if k in (0, axis) else 1 for k, length in enumerate(shape)]))
    return 1.0 + rng.poisson(means)


def problem(shape: tuple[int, ...]) -> tuple[Any, dict[tuple[int, ...], Any]]:
    """Return the initial values, which are the national table in every area, and the margins by their axes."""
    import numpy as np

    table = truth(shape)
    margins = {(0, axis): np.einsum(table, range(table.ndim), (0, axis)) for axis in range(1, table.ndim)}
    table[:] = table.sum(axis=0)
    return table, margins


def save_for_r(shape: tuple[int, ...], path: Path) -> None:
    truth(shape).tofile(path)


def with_rake(shape: tuple[int, ...]) -> Work:
    from intercensal import rake

    initial, margins = problem(shape)
    return lambda: rake(initial, margins, tolerance=1e-6)


def allocated(shape: tuple[int, ...]) -> float:
    """Return the peak memory that raking allocates, as a multiple of the table's size."""
    work = with_rake(shape)
    tracemalloc.start()
    size = work().table.nbytes
    return tracemalloc.get_traced_memory()[1] / size


def with_humanleague(shape: tuple[int, ...]) -> Work:
    import humanleague

    initial, margins = problem(shape)
    return lambda: humanleague.ipf(initial, [list(axes) for axes in margins], list(margins.values()))


def with_ipfn(shape: tuple[int, ...]) -> Work:
    from ipfn.ipfn import ipfn

    initial, margins = problem(shape)
    # Its criterion is relative: this is the same gap on a typical margin cell of a thousand.
    return lambda: ipfn(
        initial.copy(), list(margins.values()), [list(axes) for axes in margins], convergence_rate=1e-9
    ).iteration()
