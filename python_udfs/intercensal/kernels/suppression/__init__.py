"""Secondary cell suppression with protection intervals, and its audit.

A reader knows some sums of a table's cells, and knows that no count is negative. A *move* is a change to the cells that
leaves all of that true. A withheld figure is protected if some move raises it by its protection level, since the reader
cannot then rule out the higher value. The best move solves a linear program, which the R package sdcTable calls the
attacker's problem.
"""

from intercensal.kernels.suppression.search import suppress, unprotected
from intercensal.kernels.suppression.table import Sensitive, SuppressionTable

__all__ = ["Sensitive", "SuppressionTable", "suppress", "unprotected"]
