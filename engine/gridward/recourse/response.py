"""A response is a candidate answer to one contingency. The fallback is always available."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from gridward.arrays import Complexes, Floats, Ints
from gridward.network import Contingency, Network, Outage, State
from gridward.nlp.names import Solves
from gridward.scoring import StateScore, score_base, score_contingency

SolvedBy = Literal["power flow", "corrected", "smoothed", "restricted", "unconverged", "fallback"]
"""An unconverged response is a solver's last iterate, which the scorer found feasible and best."""

OWN_TOLERANCE = 1e-7
"""A candidate that breaks a hard constraint by more than this many p.u. is discarded."""
_SAVED_MISMATCH = 1e-2
"""A file's rounded voltages and angles can leave this mismatch at a bus, in p.u."""


@dataclass(frozen=True, eq=False)
class Actions:
    """Actions record a response's choices sparsely, so that one power flow finds it again.

    With n buses, position i is the active balance slack at bus i (a priced imbalance), n + i
    the reactive slack there, and 2n + i the setting of its switched shunt.
    """

    position: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    value: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, slack: Complexes, b: Floats, base_b: Floats, least: float = 0.0) -> "Actions":
        """Build the actions from imbalances above `least`, and shunts that differ from `base_b`."""
        used = abs(slack.real) > least, abs(slack.imag) > least, b != base_b
        position = np.flatnonzero(np.concatenate(used))
        return cls(position, np.concatenate([slack.real, slack.imag, b])[position])


@dataclass(frozen=True, eq=False)
class Response:
    """A response is a state after one contingency, with its score and how it was found."""

    state: State
    score: StateScore
    solved_by: SolvedBy
    settled: bool
    """A response is settled when the nonlinear solver is not expected to lower its penalty."""
    actions: Actions = field(default_factory=Actions)
    failure: str = ""
    """This text says why the nonlinear solver did not finish trying to improve the response."""
    solves: Solves = field(default_factory=Solves)
    """This record holds the nonlinear solves that tried to improve the response."""

    def or_better(self, other: "Response") -> "Response":
        """Return `other` if the scorer finds it feasible and cheaper, and else this response."""
        feasible = other.score.hard_violation <= max(OWN_TOLERANCE, self.score.hard_violation)
        return other if feasible and other.score.penalty < self.score.penalty else self


def worth_the_solver(network: Network) -> float:
    """Return the least gain in $/h for which an outage is given to the smoothed model.

    A solve takes longer on a larger grid, where each outage also weighs less, so the amount grows
    with the square of the size. It is 10,000 $/h at 500 buses.
    """
    return 0.04 * len(network.buses) ** 2


def balances(network: Network, base: State) -> bool:
    """Say whether a base case solves the power flow as nearly as a saved solution does."""
    return bool(abs(score_base(network, base).surplus).max() <= _SAVED_MISMATCH)


def fallback(network: Network, base: State, contingency: Contingency) -> Response:
    """Return the response that keeps the base case's state and pays for the lost power.

    This response meets every hard constraint.
    """
    buses, generators = network.buses, network.generators
    outage = Outage.of(network, contingency)
    v = base.v.clip(buses.v_min_emergency, buses.v_max_emergency)
    rise = (v - base.v)[generators.bus]
    q = base.q.clip(generators.q_min, generators.q_max)
    q = np.select(
        [rise < -OWN_TOLERANCE, rise > OWN_TOLERANCE], [generators.q_max, generators.q_min], q
    )
    state = replace(
        base,
        v=v,
        b=base.b.clip(buses.b_min, buses.b_max),
        p=outage.output(base.p, 0.0),
        q=q * outage.running,
        delta=0.0,
    )
    score = score_contingency(network, base, contingency, state)
    return Response(state, score, "fallback", settled=False)
