"""Current small-area estimates from an old census and a thin survey."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from intercensal.common.problems import BuildError
    from intercensal.kernels.raking import rake
    from intercensal.notebook import build
    from intercensal.warehouse.functions import connect

__version__ = "2.0.0-dev"
__all__ = ["BuildError", "build", "connect", "rake"]

_HOMES = {
    "BuildError": "common.problems",
    "build": "notebook",
    "connect": "warehouse.functions",
    "rake": "kernels.raking",
}


def __getattr__(name: str) -> Any:
    """Load numpy and DuckDB only when they are asked for, so that the command line starts at once."""
    if name not in _HOMES:
        raise AttributeError(f"module 'intercensal' has no attribute {name!r}")
    return getattr(import_module(f"intercensal.{_HOMES[name]}"), name)
