"""The tuning constants of `secure`, each with its reason. None is keyed to a particular case."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SecureOptions:
    # Prices
    move_price: float = 50.0
    """$/MWh of redispatch. At the default price, moves with a shift factor of 2% are made."""
    mw_per_volt: float = 200.0
    """A set point or a tap that moves 0.01 p.u. counts as 2 MW of redispatch."""
    mw_per_radian: float = 115.0
    """Likewise for a degree of phase shift."""
    mw_per_mvar: float = 0.1
    base_price: float = 50.0
    """Times the price after an outage, so that the base case's own limits are never traded away."""
    imbalance_price: float = 4.0
    """Times that again: any violation is better than a dispatch that does not balance."""

    discount: float = 0.1
    """On a limit that no dispatch keeps: it is still eased, but breaks no other for that."""
    voltage_discount: float = 0.01
    """Set points ease such a voltage for next to nothing, and redispatch hardly at all."""

    # Cuts
    outages_per_limit: int = 3
    """A limit's cuts are nearly parallel, so only its worst outages have their own."""
    watched_per_limit: int = 5
    """These make up the working set, which stands for all outages between full checks."""
    voltages_per_outage: int = 15
    """The buses of one sagging pocket move together."""
    earlier_cuts: int = 3
    """Of one limit and outage, kept for as long as they bind."""
    most_cuts: int = 1500
    most_terms: int = 40
    smallest_term: float = 2e-4
    """Per unit of excess for a typical change; smaller terms are below the linearisation error."""
    movers: int = 12
    """The units of each direction whose corrective moves the master problem may change."""
    weakest_shift_factor: float = 0.02
    """An overload on which no unit has more effect is beyond any dispatch."""

    # The search
    weight: float = 1.0
    """Of the proximal term, in $/h per p.u. squared. It only makes the step unique."""
    voltage_scale: float = 30.0
    """In that term, 0.01 p.u. of voltage moves flows about as 0.3 p.u. of power does."""
    resolution: float = 1e-4
    """The least decrease worth a round, as a fraction of the cost."""
    redispatch_resolution: float = 2e-3
    least_redispatch: float = 0.5
    """In $/h: what the power flow's tolerance leaves."""
    violation_resolution: float = 2e-3
    full_check_interval: int = 4
    patience: int = 6
    """Rounds without a better dispatch, or without a hard outage coming nearer to a solution."""
    progress: float = 0.9
    """A hard outage has come nearer if its shortfall has fallen to this share."""
    most_rounds: int = 40
    closing_rounds: int = 10
    """After those, each limit that is broken unforeseen is given a margin, until none is."""
    most_margin: float = 3.0
    """In MVA, or in thousandths of a p.u."""
    most_failures: int = 4
    large: float = 5e5
    """Buses times outages from which there are fewer stages, and fewer rounds in each."""
    rounds_if_large: int = 20
    coarser_if_large: float = 5.0
    """On each resolution, since every round then takes seconds."""

    # ADMM
    admm_rounds: int = 4
    """For one outage, the first with big M. It seldom gains after the second."""
    admm_attempts: int = 6
    attempts_if_large: int = 2
    """Most outages that cuts leave with no solution have none at any dispatch."""
    load_margin: float = 0.01
    """A block carries this much more load, since ADMM nears a limit from beyond it."""
    block_price: float = 10.0
    """Of a block's imbalance, over that of a violation: a solution comes before other limits."""


OPTIONS = SecureOptions()
