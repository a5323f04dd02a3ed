"""Phase I's tuning constants, each with its reason. None is keyed to a particular case."""

from dataclasses import dataclass, field
from typing import Literal

from gridward.network import Case
from gridward.nlp.names import SolverChoice
from gridward.phase1.admm.options import AdmmOptions
from gridward.powerflow.limits import Nearness

NEAR = Nearness(flow=0.04, voltage=0.004, reserve=0.1)


@dataclass(frozen=True)
class BackOff:
    """How far the base case keeps from its bounds.

    An optimum has hundreds of voltages and reactive outputs at a bound, and every outage pushes
    some across. A little room costs under 0.1%, and makes screening ten times as quick.
    """

    voltage_margin: float = 0.0
    """From the emergency bounds."""
    barrier: float = 1e-7
    """Where the solver stops on the central path."""
    resolution: float = 3e-6
    """The least decrease worth an iteration, as a fraction of the objective."""
    estimate_error: float = 0.0
    """The weighted error that an outage's estimate may always have, as a fraction of the cost."""


@dataclass(frozen=True, kw_only=True)
class Options:
    # The user's choices
    solver: SolverChoice = "auto"
    admm_contingencies: int | Literal["all"] | None = None
    """How many blocks the methods paper and admm take. None leaves it to them."""

    # Screening
    near: Nearness = NEAR
    """A limit this near gets a cut, since one step can break it."""
    unaffected_flow: float = 0.01
    """An outage that moves a flow by less of its rating shares the base flow's cut."""
    first_screening: float = 0.3
    """Of the time left, at most: the answer needs a full check too. Half, if all will not fit."""
    pace_sample: int = 600
    """Outages that are timed if the first screening is cut short. A few slow ones weigh much."""
    least_buses_to_overlap: int = 8000
    """From here a base step lasts long enough to repay giving the workers other work meanwhile."""
    check_allowance: float = 1.2
    """Times what its outages last took to screen: the time that is kept for the answer's."""
    worth_of_a_check: float = 1e-4
    """Of the cost: a base case that was not screened in full may hide such a penalty."""
    carried_error: float = 1e-4
    """Of the cost. An outage is screened again if a step could add so much to its penalty..."""
    carried_share: float = 2e-5
    """...and so much of the sum of the penalties, counting what is beyond `far_from_secure`..."""
    carried_errors: float = 10
    """...or if its penalty is so many times that. The cuts of larger ones need checking."""
    far_from_secure: float = 0.01
    """Of the cost. Beside a greater weighted penalty, the small ones hardly count."""
    voltage_stiffness: float = 5
    """The imbalance that a voltage beyond its bound costs, per p.u., once shunts have helped."""
    worth_a_solve: float = 1e-4
    """Of the cost. A search that is cut short above this penalty is restarted by the solver."""
    screening_noise: float = 0.001
    """Of the penalty: screening finds it no more exactly, so a smaller decrease means nothing."""

    # Cuts
    most_terms: int = 100
    """Of one cut. Those that are left out cause null steps."""
    most_long_cuts: int = 200
    short_terms: int = 24
    """Of each of the less urgent cuts, since terms fill the solver's factors."""
    smallest_term: float = 1e-4
    """Per unit of excess for a typical change; smaller terms are below the linearisation error."""
    groups: tuple[int, ...] = (0, 1, 2, 3, 4, 8, 24)
    """A limit's cuts are nearly parallel, so they are aggregated between these ranks."""
    most_cuts: int = 1200
    """Beyond this the cuts would take longer to solve than the grid."""

    # The proximal bundle method
    voltage_scale: float = 30
    """In the proximal term, 0.01 p.u. of voltage moves flows about as 0.3 p.u. of power does."""
    least_weight: float = 0.1
    """Of the proximal term, in $/h per p.u. squared. It keeps the master problem's step unique."""
    stall_window: int = 4
    """Iterations whose mean decrease must not be negligible: one null step proves nothing."""
    most_idle_checks: int = 2
    """Full checks that take back the estimated gain, after which no estimate is used."""
    most_failures: int = 4
    """Failed iterations in a row that end it. Each makes the next one's step shorter and easier."""
    large: float = 1.5e6
    """Buses times contingencies from which screening dominates, and `back_offs` pay."""
    back_offs: tuple[BackOff, ...] = (BackOff(0.004, 3e-5, 1e-4), BackOff(0.0003, 1e-7, 5e-6))
    """The last is kept. It costs about what it saves in penalties, and speeds up phase II too."""
    very_large: float = 3e8
    """From this size there is time for only one full screening in ten minutes, and one back-off."""
    very_large_back_off: BackOff = BackOff(0.0005, 1e-5, 1e-4, 3e-6)
    """The barrier keeps most voltages clear. At 30,000 buses a margin of 0.004 would cost 0.1%."""
    slowdown: float = 2
    """How much longer screening takes with the next back-off."""

    admm: AdmmOptions = field(default_factory=AdmmOptions)

    def back_offs_for(self, case: Case) -> tuple[BackOff, ...]:
        """Return the back-offs that a case of this size goes through, in order."""
        size = len(case.network.buses) * len(case.contingencies)
        if size <= self.large:
            return ()
        return (self.very_large_back_off,) if size > self.very_large else self.back_offs
