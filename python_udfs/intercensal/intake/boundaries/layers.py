"""A layer of boundaries, which every format is read into, and the limits on its size."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from intercensal.common import limits
from intercensal.common.meridian import Geometries
from intercensal.common.problems import RefusalError


@dataclass(frozen=True)
class Layer:
    """One named set of features in a boundary file.

    `records` has each feature's properties. `shapes` decodes each feature's geometry, or None where it has none; it is
    called only for the layer that is used. `system` is the coordinate system as the file names it, or "".
    """

    name: str
    records: list[dict[str, Any]]
    shapes: Callable[[], Geometries]
    system: str = ""


def check_size(size: int = 0, points: int = 0) -> None:
    """Refuse boundaries whose `size` in bytes, or whose number of points, is past the limit."""
    if size > limits.BOUNDARY_BYTES or points > limits.BOUNDARY_POINTS:
        limit = f"{limits.BOUNDARY_BYTES >> 20} MB or {limits.BOUNDARY_POINTS:,} points"
        raise RefusalError("too_large", f"holds more than {limit}, the limit. Use generalised boundaries.")
