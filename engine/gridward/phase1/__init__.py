"""Phase I: the base case. Ranking, screening, security cuts, the bundle method and ADMM."""

from typing import TYPE_CHECKING

from gridward.lazy_imports import on_first_use

__all__ = ["solve_base_case"]

if TYPE_CHECKING:
    from gridward.phase1.solve import solve_base_case
else:
    __getattr__ = on_first_use(__name__, {"solve_base_case": "solve"})
