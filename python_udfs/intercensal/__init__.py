"""Current small-area estimates from an old census and a thin survey."""

from intercensal.kernels.raking import rake

__version__ = "1.0.0"
__all__ = ["rake"]
