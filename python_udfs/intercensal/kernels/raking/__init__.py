"""Iterative proportional fitting (Deming and Stephan 1940; Simpson and Tranmer, Appendix 1)."""

from intercensal.kernels.raking.checked import Raked, rake
from intercensal.kernels.raking.scaling import Fitted, Miss, fit_margins, worst_miss

__all__ = ["Fitted", "Miss", "Raked", "fit_margins", "rake", "worst_miss"]
