"""Security cuts enter the base case's program as priced linear constraints."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array

from gridward.arrays import Ints
from gridward.model.grid_state import GridState
from gridward.network import State
from gridward.nlp.program import Cost
from gridward.phase1.cuts.features import Features
from gridward.phase1.cuts.linearisation import Cut


def add_cuts(
    grid: GridState, features: Features, keyed: Mapping[int, Cut], weight: float, start: State,
    generation: int, alternatives: Sequence[tuple[int, int, Cut]] = (),
) -> Ints:  # fmt: skip
    """Add security cuts to a base case's program, and return the indices of their constraints.

    Each constraint says, in per unit, that the change of the excess is at most the cost's first
    breakpoint plus the pieces beyond it. Each piece is a variable with its own price.

    `weight` is the price in $/h of one MW of a cut's cost. An alternative has a key, the place of
    a cut, and another linearisation of that cut's limit: the larger of their excesses is priced.
    """
    if not keyed:
        return np.zeros(0, np.int64)
    program, mva, cuts = grid.program, features.base_mva, list(keyed.values())
    every = [*cuts, *(cut for _, _, cut in alternatives)]
    upper = np.array([cut.anchor + cut.cost.at[0] for cut in every]) / mva
    keys = np.array([*keyed, *(key for key, _, _ in alternatives)])
    constraints = program.constraints("security", keys, upper=upper)

    first = np.cumsum([0, *(len(cut.terms) for cut in every)])
    terms, coefficients = (
        np.concatenate([getattr(r, n) for r in every]) for n in ("terms", "coefficients")
    )
    forms = csr_array((coefficients / mva, terms, first), shape=(len(every), features.size))
    linear = (forms @ features.in_variables(grid)).tocoo()
    program.add_linear(constraints[linear.row], linear.col, linear.data)

    at_start = features.of(start)
    owner = np.repeat(np.arange(len(cuts)), [len(cut.cost.at) for cut in cuts])
    width = np.concatenate([np.diff(cut.cost.at, append=np.inf) for cut in cuts])
    price = np.concatenate([np.cumsum(cut.cost.rise) for cut in cuts]) * weight
    filled = np.concatenate([cut.change(at_start) - cut.cost.at for cut in cuts])
    wide = width > 1e-2
    # The pieces get a new name each time, since those of earlier cuts would be a poor start.
    name, new = f"security_excess_{generation}", np.flatnonzero(wide)
    pieces = program.variables(name, new, 0, width[wide] / mva, filled[wide] / mva)
    program.add_linear(constraints[owner[wide]], pieces, -1)
    for row, (_, place, _) in zip(constraints[len(cuts) :], alternatives, strict=True):
        program.add_linear(row, pieces[owner[wide] == place], -1)
    program.costs["security"] = Cost(pieces, price[wide] * mva)
    return constraints
