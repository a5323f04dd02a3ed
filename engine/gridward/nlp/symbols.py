"""This module imports the parts of Pyomo that the equations are written in.

Pyomo imports three of SciPy's largest packages as it starts, which takes a tenth of a small run,
and uses none of them here. Those packages are therefore left until their first use.
"""

import scipy  # noqa: F401  # or Pyomo would import them when SciPy is imported

from gridward.lazy_imports import postponed

with postponed("scipy.integrate", "scipy.spatial", "scipy.stats"):
    from pyomo.core import ConcreteModel, Var
    from pyomo.core.expr import cos, exp, log, numeric_expr, sin, sqrt

__all__ = ["ConcreteModel", "Var", "cos", "exp", "log", "numeric_expr", "sin", "sqrt"]
