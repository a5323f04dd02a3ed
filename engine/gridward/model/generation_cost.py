"""This module adds the cost of the base case's dispatch to a program."""

import numpy as np

from gridward.errors import GridwardError
from gridward.model.grid_state import GridState
from gridward.network import CostCurves, Network, State
from gridward.nlp.program import Cost


def required_costs(network: Network) -> CostCurves:
    """Return the network's cost curves, or raise an error if it has none."""
    if network.costs is None:
        raise GridwardError("the case has no generation costs to optimise: give it a ROP file")
    return network.costs


def add_generation_cost(base: GridState, start: State) -> None:
    """Add the generators' cost curves to the objective of the base case's program.

    Each output is p_min plus the pieces of its curve. A convex curve fills its cheapest piece
    first.
    """
    program, generators = base.program, base.network.generators
    curves = required_costs(base.network)
    owner, width, slope = curves.segments(generators.p_min, generators.p_max)
    pieces_of = np.bincount(owner, minlength=len(generators))
    piece_start = np.cumsum(width) - width
    piece_start -= piece_start[np.searchsorted(owner, owner)]

    # A single piece needs no variable of its own.
    single = pieces_of[owner] == 1
    program.costs["linear_cost"] = Cost(base.p[owner[single]], slope[single])
    program.constant -= float(slope[single] @ generators.p_min[owner[single]])

    several, at = np.flatnonzero(~single), np.flatnonzero(pieces_of > 1)
    filled = (start.p - generators.p_min)[owner] - piece_start
    pieces = program.variables("cost_piece", several, 0, width[several], filled[several])
    rows = program.constraints("cost_pieces_sum", at, generators.p_min[at], generators.p_min[at])
    program.add_linear(rows, base.p[at], 1)
    program.add_linear(rows[np.searchsorted(at, owner[several])], pieces, -1)
    program.costs["piecewise_cost"] = Cost(pieces, slope[several])

    program.costs["quadratic_cost"] = Cost(base.p, curvature=2 * curves.quadratic)
    at_minimum = curves(generators.p_min) - curves.quadratic * generators.p_min**2
    program.constant += float(at_minimum[generators.on].sum())
