"""Raking, or iterative proportional fitting (IPF).

See Deming and Stephan (1940), and Appendix 1 of Simpson and Tranmer (2005).
"""

from intercensal.kernels.raking.checked import Raked, rake
from intercensal.kernels.raking.margins import Margin, Miss, margin_of, worst_miss
from intercensal.kernels.raking.scaling import Fitted, fit_grouped_margins, fit_margins

__all__ = ["Fitted", "Margin", "Miss", "Raked", "fit_grouped_margins", "fit_margins", "margin_of", "rake", "worst_miss"]
