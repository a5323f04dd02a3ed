"""This module names the solvers but imports none, so that a screening worker starts sooner."""

from collections import Counter
from typing import Literal

SolverChoice = Literal["auto", "ipopt"]
SolverName = Literal["interior point", "ipopt"]
Route = Literal["interior point", "ipopt", "ipopt as fallback"]
Solves = Counter[Route]
"""This counter holds how many programs each solver solved."""
