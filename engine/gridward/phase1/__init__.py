"""Phase I finds the base case, by ranking, screening, security cuts, a bundle method and ADMM."""

from typing import TYPE_CHECKING

from gridward.lazy_imports import on_first_use

if TYPE_CHECKING:
    from gridward.phase1.solve import solve_base_case
    from gridward.phase1.warm_up import compile_kernels
else:
    __getattr__, __all__ = on_first_use(__file__)
