"""The tuning constants of `secure`, each with its reason. None is keyed to a particular case."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SecureOptions:
    # Prices
    move_price: float = 50.0
    """$/MWh of redispatch. At the default price, moves with a shift factor of 2% are made."""
    harm_price: float = 20.0
    base_price: float = 100.0
    """Times the violation price. Both rise tenfold whenever an earlier aim would be traded away."""
    highest_price: float = 1e8
    """In $/h for each MVA. The solvers lose their accuracy beyond it."""
    imbalance_price: float = 4.0
    """Times the base price: any violation is better than a dispatch that does not balance."""
    discount: float = 0.1
    """On a limit that no dispatch keeps, so that only the moves which do much for it are made."""
    voltage_discount: float = 0.02
    shallow: float = 3.0
    """A violation of at most so many percent of a rating is never discounted."""
    near_voltage: float = 0.02
    far_price: float = 9.0
    """Beyond so many p.u., a set point's move costs so many times its plain price more."""
    set_point_share: float = 2e-4
    """At least cost: the share of the cost that moving every set point by 0.05 p.u. has to save."""

    # Few moves
    many_controls: int = 150
    """From so many controls each move pays a fee, or the search would use them all."""
    fee: float = 0.05
    fee_share: float = 0.002
    """At first a move has to remove so many MVA, or this share of an outage's mean violation."""
    fee_scale: float = 0.3
    """A move of this share of a control's first move limit, or of its room, pays half the fee."""
    fee_rises: int = 4
    fee_rise: float = 5.0
    urgency_rise: float = 2.0
    """Each time that the fee rises, so does the price of undoing what has been secured."""
    discount_with_fees: float = 0.02
    margin: float = 0.15
    """With fees, steps aim inside each limit by this share of 1% or 0.005 p.u."""
    moves_for_an_outage: int = 30
    """So many fewer moves make up for one more insecure outage."""
    least_worth: float = 250.0
    worth_share: float = 0.004
    """A move has to buy the greater of so many $/h, and this share of the violations left."""
    pruning_share: float = 5e-5
    """At least cost: the share of the cost that may be given up for fewer moves."""
    noise_share: float = 0.05
    """The file's dispatch is kept unless another secures an outage, or gains this share."""
    prunings: int = 2
    urgency: float = 3.0
    rounds_after_pruning: int = 10
    most_trial_drops: int = 60
    """The linear programs that one pass over the moves may solve."""

    # Cuts
    outages_per_limit: int = 3
    """A limit's cuts are nearly parallel, so only its worst outages have their own."""
    voltages_per_state: int = 12
    """The buses of one sagging pocket move together."""
    base_voltages: int = 150
    pocket: float = 3.0
    """The buses of one outage that are out of range together are priced as at most so many."""
    further_cuts: int = 4
    """Of one limit and outage, beside its own."""
    most_cuts: int = 700
    most_terms: int = 40
    smallest_term: float = 2e-4
    """Per unit of excess for a typical change; smaller terms are below the linearisation error."""
    movers: int = 12
    """The units of each direction whose corrective moves the master problem may change."""

    # The search
    weight: float = 1.0
    """Of the proximal term, in $/h per p.u. squared. It only makes the step unique."""
    voltage_scale: float = 30.0
    """In that term, 0.01 p.u. of voltage moves flows about as 0.3 p.u. of power does."""
    resolution: float = 2e-5
    """The least decrease worth a round, as a fraction of the cost."""
    redispatch_resolution: float = 2e-3
    least_redispatch: float = 0.5
    """In $/h: what the power flow's tolerance leaves."""
    violation_resolution: float = 2e-3
    blame: float = 0.9
    """After a harmful step, the controls behind this share of the change get short limits."""
    spare: float = 0.8
    """The move limits of the other controls then shrink only to this share."""
    most_rounds: int = 60
    most_corrections: int = 3
    """Second-order corrections of one step, before its move limits shrink."""
    patience: int = 6
    """Rounds in which an outage with no solution may come no nearer to one."""
    progress: float = 0.9
    """Such an outage has come nearer if its shortfall has fallen to this share."""
    few_outages: float = 2e5
    """Buses times outages, up to which every trial is screened against every outage."""
    large: float = 5e5
    """Buses times outages from which all controls move at once, in fewer rounds."""
    rounds_if_large: int = 26
    huge: float = 5e7
    """From this size a full check takes seconds, so least cost is sought only near the file."""
    rounds_if_huge: int = 5
    most_repeats: int = 3
    """The times that a small case's answer is secured again, while that still changes it."""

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
