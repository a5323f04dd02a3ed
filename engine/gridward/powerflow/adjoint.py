"""The adjoint of the power flow says how injections move a function of a solved state.

    d f / d injected = J^-T (d f / d state) - balance * (d f / d needed) / delivery

The second term is the response: the units that can still move make up for the injection, and for
the change in losses.
"""

from gridward.arrays import Floats, sum_at
from gridward.powerflow.block_lu import solve_transposed
from gridward.powerflow.flow import OutageFlow


class Adjoint:
    """An adjoint turns gradients by the state of a power flow into gradients by injections.

    `supply` is each bus's share of one more unit of the power that its island needs.
    """

    def __init__(self, flow: OutageFlow, supply: Floats) -> None:
        self._jacobian, self._island, self._supply = flow.jacobian, flow.spec.island, supply
        self._count = len(flow.spec.reference)
        self._delivery = sum_at(self._island, supply * flow.jacobian.balance[:, 0], self._count)

    def solve(self, gradients: Floats) -> None:
        """Turn gradients by (theta, v) into gradients by (P, Q) injected, with no response yet.

        The array has the shape (functions, buses, 2), and is changed in place.
        """
        solve_transposed(self._jacobian.lu, gradients)

    def add_response(self, effect: Floats, island: int = 0, by_needed: float = 0.0) -> None:
        """Add the effect of the units' response to one function's gradient, in place.

        `by_needed` is the function's own slope by the power that this island needs.
        """
        balance = self._jacobian.balance
        if self._count == 1:
            effect -= balance * ((by_needed + effect[:, 0] @ self._supply) / self._delivery[0])
            return
        by_island = sum_at(self._island, effect[:, 0] * self._supply, self._count)
        by_island[island] += by_needed
        effect -= (by_island / self._delivery)[self._island, None] * balance
