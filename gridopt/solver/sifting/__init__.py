"""Solves a large LP through a small working LP, which holds only the variables near the margin and the rows that bind.

A snapshot starts from the basis and the binding rows of its neighbours, or from its own after an earlier solve.
"""

from gridopt.solver.sifting.pool import RowPool
from gridopt.solver.sifting.rounds import Sifting

__all__ = ["RowPool", "Sifting"]
