"""The rules that a grid is studied under set its prices, weights, limits and responding units."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

Responders = Literal["system", "area", "swing"]
Rating = Literal["A", "B", "C"]
Shunts = Literal["file", "locked"]
Taps = Literal["locked", "file"]
Balance = Literal["swing", "system"]
Goal = Literal["cost", "redispatch"]
Control = Literal["generators", "voltages", "shunts", "taps", "phase-shifters"]
RemedyKind = Literal["switching", "splits", "taps", "shunts", "voltages", "redispatch", "shedding"]

VIOLATION_PRICE = 5000.0  # $/h for each MVA over a rating
MVA_PER_VOLT = 1000.0  # a voltage 0.001 p.u. out of its range is priced as 1 MVA is
# A move of a set point counts as this much redispatch: 2 MW for 0.01 p.u., or for a degree.
MW_PER_VOLT, MW_PER_RADIAN, MW_PER_MVAR = 200.0, 115.0, 0.1
DEFAULT_CONTROLS: tuple[Control, ...] = ("generators", "voltages", "shunts")


class Offer(NamedTuple):
    """A unit may move within this range of MW, at these prices in $/MWh."""

    unit: int
    min_mw: float
    max_mw: float
    up_price: float
    down_price: float


@dataclass(frozen=True, kw_only=True)
class Rules:
    """The rules hold for a whole run, and run.json records them.

    The defaults are the competition's.
    """

    physical: bool = False
    """If this is true, a state is what the power flow gives.

    Otherwise it is the cheapest state that can be reached with priced imbalances.
    """
    tier_starts: tuple[float, ...] = (0.0, 2.0, 52.0)
    """Each price tier starts at this many MW, Mvar or MVA of imbalance or overload."""
    tier_prices: tuple[float, ...] = (1e3, 5e3, 1e6)
    """Each tier's price is in $/h for each MW, Mvar or MVA."""
    base_weight: float = 0.5
    outage_weight: float = 0.5
    averaged: bool = True
    """If this is true the contingencies share `outage_weight`, and otherwise each has all of it."""
    response: Responders = "area"
    """The response says which units make up for lost power."""
    rating: Rating | None = None
    """This rating applies after an outage, and None chooses the highest that each branch has.

    The rating, and all the fields below it, apply only to physical states.
    """
    shunts: Shunts = "file"
    taps: Taps = "locked"
    balance: Balance | None = None
    """The balance says who takes the base case's mismatch. None follows the case's format."""
    v_min: float | None = None
    v_max: float | None = None
    """`v_min` and `v_max`, if given, replace the file's voltage limits. They are in p.u."""
    loading_limit: float = 100.0
    """A branch counts as overloaded above this loading, in percent."""
    flow_tolerance: float = 0.001
    """A flow may exceed its rating by this fraction of the rating without a violation."""
    voltage_tolerance: float = 1e-4
    flow_worsening: float = 0.01
    voltage_worsening: float = 0.005
    """Where the base case already breaks a limit, an outage counts only if it makes that worse.

    The outage must add `flow_worsening` of the rating to a flow, or move a voltage by
    `voltage_worsening` p.u.
    """
    objective: Goal | None = None
    """`secure` minimises this objective. None means the cost if there is one, else redispatch."""
    controls: tuple[Control, ...] = DEFAULT_CONTROLS
    corrective_mw: float = 0.0
    """Each unit may be moved by this many MW after an outage, beyond its automatic response."""
    hold: tuple[str, ...] = ()
    move_only: tuple[str, ...] = ()
    """`hold` and `move_only` list selectors. If `move_only` has any, all that it omits is held."""
    max_moves: int | None = None
    max_voltage_move: float | None = None
    offers: tuple[Offer, ...] = ()
    """If there are any offers, the units without an offer keep their outputs."""
    remedies: tuple[RemedyKind, ...] = ()
    """These kinds of action may follow an outage. With none, no remedy is looked for."""
    max_switchings: int = 3
    short_term_limit: float = 130.0
    """A branch with no temporary limit may carry this percentage of its rating until a remedy."""
    shedding_price: float = 1000.0
    """Load that a remedy has to shed is priced at this many $/MWh, against 50 for redispatch."""
    remedy_mw: float | None = None
    """A remedy may move each unit by this many MW. With None, only the unit's limits apply."""

    def __post_init__(self) -> None:
        lists = "tier_starts", "tier_prices", "controls", "hold", "move_only", "remedies"
        for name in lists:  # JSON has no tuples
            object.__setattr__(self, name, tuple(getattr(self, name)))
        object.__setattr__(self, "offers", tuple(Offer(*each) for each in self.offers))

    def contingency_weight(self, count: int) -> float:
        """Return the objective's weight on the penalty of each of `count` contingencies."""
        return self.outage_weight / (max(count, 1) if self.averaged else 1)


COMPETITION = Rules()
OPERATOR = Rules(
    physical=True, response="system", tier_starts=(0.0,), tier_prices=(VIOLATION_PRICE,),
    base_weight=1.0, outage_weight=1.0, averaged=False,
)  # fmt: skip
