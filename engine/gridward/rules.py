"""The rules that a grid is studied under: prices, weights, limits and who responds."""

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
    """One value for a whole run, recorded in run.json. The defaults are the competition's."""

    physical: bool = False
    """A state is what the power flow gives, and not the cheapest that imbalances can buy."""
    tier_starts: tuple[float, ...] = (0.0, 2.0, 52.0)
    """The MW, Mvar or MVA of an imbalance or an overload from which each price applies."""
    tier_prices: tuple[float, ...] = (1e3, 5e3, 1e6)
    """In $/h for each of those units."""
    base_weight: float = 0.5
    outage_weight: float = 0.5
    averaged: bool = True
    """Whether the contingencies share `outage_weight`, or each has the whole of it."""
    response: Responders = "area"
    """The units that make up for lost power."""
    rating: Rating | None = None
    """For physical states, as are the fields below. None is the highest that each branch has."""
    shunts: Shunts = "file"
    taps: Taps = "locked"
    balance: Balance | None = None
    """Who takes the base case's mismatch. None leaves it to the custom of the case's format."""
    v_min: float | None = None
    v_max: float | None = None
    """In place of the file's limits."""
    loading_limit: float = 100.0
    """The loading, in percent, above which a branch counts as overloaded."""
    flow_tolerance: float = 0.001
    """Of a rating."""
    voltage_tolerance: float = 1e-4
    flow_worsening: float = 0.01
    voltage_worsening: float = 0.005
    """An outage counts for a limit that the base case breaks only if it adds this much."""
    objective: Goal | None = None
    """What `secure` minimises. None is the cost if there is one, and else the redispatch."""
    controls: tuple[Control, ...] = DEFAULT_CONTROLS
    corrective_mw: float = 0.0
    """How far each unit may be moved after an outage, beyond its automatic response."""
    hold: tuple[str, ...] = ()
    move_only: tuple[str, ...] = ()
    """These are selectors. If `move_only` has any, whatever it does not name is held."""
    max_moves: int | None = None
    max_voltage_move: float | None = None
    offers: tuple[Offer, ...] = ()
    """If there are any, the units that have none keep their outputs."""
    remedies: tuple[RemedyKind, ...] = ()
    """These kinds of action may follow an outage. With none, no remedy is looked for."""
    max_switchings: int = 3
    short_term_limit: float = 130.0
    """A branch with no temporary limit may carry this percentage of its rating until a remedy."""
    shedding_price: float = 1000.0
    """In $/MWh, against 50 for redispatch, once a remedy cannot do without shedding."""
    remedy_mw: float | None = None
    """A remedy may move each unit so far. None leaves it to the unit's limits."""

    def __post_init__(self) -> None:
        lists = "tier_starts", "tier_prices", "controls", "hold", "move_only", "remedies"
        for name in lists:  # JSON has no tuples
            object.__setattr__(self, name, tuple(getattr(self, name)))
        object.__setattr__(self, "offers", tuple(Offer(*each) for each in self.offers))

    def contingency_weight(self, count: int) -> float:
        """The weight in the objective of each of `count` contingencies' penalties."""
        return self.outage_weight / (max(count, 1) if self.averaged else 1)


COMPETITION = Rules()
OPERATOR = Rules(
    physical=True, response="system", tier_starts=(0.0,), tier_prices=(VIOLATION_PRICE,),
    base_weight=1.0, outage_weight=1.0, averaged=False,
)  # fmt: skip
