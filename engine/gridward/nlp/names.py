"""What the solvers are called. It imports none of them, so a worker that screens starts sooner."""

from collections import Counter
from typing import Literal

SolverChoice = Literal["auto", "ipopt"]
SolverName = Literal["interior point", "ipopt"]
Route = Literal["interior point", "ipopt", "ipopt as fallback"]
Solves = Counter[Route]
"""How many programs each solver solved."""
