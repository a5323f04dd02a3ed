"""Phase I's tuning constants are stated here with their reasons. None is keyed to one case."""

from dataclasses import dataclass, field
from typing import Literal

from gridward.network import Case
from gridward.nlp.names import SolverChoice
from gridward.phase1.admm.options import AdmmOptions
from gridward.powerflow.limits import Nearness

NEAR = Nearness(flow=0.04, voltage=0.004, reserve=0.1)


@dataclass(frozen=True)
class BackOff:
    """A back-off states how far the base case keeps from its bounds.

    An optimum has hundreds of voltages and reactive outputs at a bound, and every outage pushes
    some across. A little room costs under 0.1%, and makes screening ten times as quick.
    """

    voltage_margin: float = 0.0
    """The base case's voltages stay this many p.u. inside their emergency bounds, so that an outage
    pushes fewer of them across."""
    barrier: float = 1e-7
    """The solver stops on the central path at this barrier parameter. A larger value leaves the
    variables further from their bounds."""
    resolution: float = 3e-6
    """A decrease of less than this fraction of the objective is not worth an iteration."""
    estimate_error: float = 0.0
    """An outage's estimated penalty may always have a weighted error of this fraction of the cost,
    which spares screening the outage again."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options hold the user's choices for phase I, and the constants that tune it."""

    # The user's choices
    solver: SolverChoice = "auto"
    """The user's choice of solver applies to every nonlinear program of phase I."""
    admm_contingencies: int | Literal["all"] | None = None
    """The methods `paper` and `admm` give a block to this many contingencies. With None, each
    method chooses the number itself."""

    # Screening
    near: Nearness = NEAR
    """A limit gets a cut when it is this near to binding, since one step can break it. The
    distances are a fraction of the rating, p.u. of voltage, and a fraction of the reserve."""
    unaffected_flow: float = 0.01
    """An outage that moves a flow by less than this fraction of its rating needs no cut of its own
    for that branch, because the cut on the base case's flow stands for it."""
    first_screening: float = 0.3
    """The first screening may take about this fraction of the time left, since the answer needs a
    full check too. It takes only half as much if not all the outages will fit."""
    pace_sample: int = 600
    """If the first screening is cut short, about this many of the remaining outages are timed to
    predict the rest. The sample is large because a few slow outages weigh much."""
    least_buses_to_overlap: int = 8000
    """From this number of buses, the workers screen while the base case is being solved. Only then
    does that solve last long enough to repay giving them other work."""
    check_allowance: float = 1.2
    """The time kept for the answer's full check is this multiple of what its outages last took to
    screen, in case they are slower now."""
    worth_of_a_check: float = 1e-4
    """A base case that was not screened in full may hide a penalty of this fraction of the cost. It
    has to save more than that to replace one that was."""
    carried_error: float = 1e-4
    """An outage's estimated penalty may be wrong by this fraction of the cost. The outage is
    screened again only if a step could add more than that, and more than `carried_share` allows."""
    carried_share: float = 2e-5
    """An outage's estimated penalty may also be wrong by this fraction of the sum of the penalties,
    counting only the part of the sum that is beyond `far_from_secure`."""
    carried_errors: float = 10
    """An outage is always screened again if its penalty exceeds this multiple of the allowed error,
    because the cuts of larger penalties need checking."""
    far_from_secure: float = 0.01
    """A base case is far from secure when its weighted penalty exceeds this fraction of the cost.
    Beside so great a penalty, the small ones hardly count."""
    imbalance_per_voltage: float = 5
    """A voltage that is 1 p.u. beyond its bound costs about this many p.u. of imbalance, once
    shunts have helped. The factor lets estimates price a voltage as they price a flow."""
    worth_a_solve: float = 1e-4
    """If the search for an outage's response is cut short at a weighted penalty above this fraction
    of the cost, the solver restarts it. A smaller penalty is not worth that solve."""
    screening_noise: float = 0.001
    """Screening finds the penalty only to within this fraction of it, so a smaller decrease means
    nothing."""

    # Cuts
    most_terms: int = 100
    """A cut keeps about this many terms at most. The terms that are left out cause null steps."""
    most_long_cuts: int = 200
    """Only this many cuts, the most urgent, keep all their terms, since terms fill the solver's
    factors."""
    short_terms: int = 24
    """Each of the less urgent cuts is shortened to about this many terms, which keeps the solver's
    factors sparse."""
    smallest_term: float = 1e-4
    """A term is dropped if a typical change moves the excess by less than this many p.u. through
    it, since that is below the linearisation error."""
    groups: tuple[int, ...] = (0, 1, 2, 3, 4, 8, 24)
    """The cuts of one limit are ranked by how near they are to costing something, and those between
    two of these ranks are aggregated into one, because they are nearly parallel."""
    most_cuts: int = 1200
    """The master problem takes at most this many cuts. More would take longer to solve than the
    grid itself."""

    # The proximal bundle method
    voltage_scale: float = 30
    """The proximal term multiplies a change of voltage by this factor, because 0.01 p.u. of voltage
    moves flows about as 0.3 p.u. of power does."""
    least_weight: float = 0.1
    """The proximal weight never falls below this value, in $/h per p.u. squared, so that the master
    problem's step stays unique."""
    stall_window: int = 4
    """The search stalls when the mean decrease of this many iterations is negligible. It takes
    several, since one null step proves nothing."""
    most_idle_checks: int = 2
    """After this many full checks that took back the estimated gain, no estimate is used any more.
    Steps that gain only by the estimates' errors would otherwise never end."""
    most_failures: int = 4
    """The search gives up after this many failed iterations in a row. It tries several, since each
    failure makes the next step shorter and easier."""
    large: float = 1.5e6
    """A case is large when its buses times its contingencies exceed this number. Screening then
    dominates the time, and `back_offs` pay."""
    back_offs: tuple[BackOff, ...] = (BackOff(0.004, 3e-5, 1e-4), BackOff(0.0003, 1e-7, 5e-6))
    """A large case goes through these back-offs in order, and keeps the last. That one costs about
    what it saves in penalties, and speeds up phase II too."""
    very_large: float = 3e8
    """A case is very large when its buses times its contingencies exceed this number. Ten minutes
    then allow only one full screening, and so only one back-off."""
    very_large_back_off: BackOff = BackOff(0.0005, 1e-5, 1e-4, 3e-6)
    """A very large case uses this back-off alone. Its barrier keeps most voltages clear of their
    bounds, whereas a margin of 0.004 p.u. would cost 0.1% at 30,000 buses."""
    slowdown: float = 2
    """Screening is expected to take this many times as long with the next back-off, which leaves
    less room at the bounds."""

    admm: AdmmOptions = field(default_factory=AdmmOptions)
    """ADMM has tuning constants of its own."""

    def back_offs_for(self, case: Case) -> tuple[BackOff, ...]:
        """Return the back-offs that a case of this size goes through, in order."""
        size = len(case.network.buses) * len(case.contingencies)
        if size <= self.large:
            return ()
        return (self.very_large_back_off,) if size > self.very_large else self.back_offs
