"""The tuning constants of `secure` are stated here with their reasons.

None is keyed to one case.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SecureOptions:
    """The options tune the search for a secure dispatch."""

    # Prices
    move_price: float = 50.0
    """Redispatch costs this many $/MWh. At the default violation price, a move is then made if its
    shift factor is 2%."""
    harm_price: float = 20.0
    """Harm after an outage first costs this multiple of the violation price, since avoiding harm
    comes before removing violations. The price rises tenfold whenever that aim would be traded
    away."""
    base_price: float = 100.0
    """A base-case violation first costs this multiple of the violation price, since the base case
    comes before every outage. The price rises whenever that aim would be traded away."""
    highest_price: float = 1e8
    """No price is raised beyond this many $/h for each MVA, where the solvers lose their
    accuracy."""
    imbalance_price: float = 4.0
    """An imbalance costs this multiple of a base-case violation, because any violation is better
    than a dispatch that does not balance."""
    discount: float = 0.1
    """The price of an overload that no dispatch removes is multiplied by this factor, so that only
    the moves which do much for it are made."""
    voltage_discount: float = 0.02
    """The price of a voltage violation that no dispatch removes is multiplied by this factor, so
    that only the moves which do much for it are made."""
    shallow: float = 3.0
    """A violation of at most this many worsenings, each 1% of a rating or 0.005 p.u. by default, is
    never discounted, so the search keeps trying to remove it."""
    near_voltage: float = 0.02
    """A voltage set point pays only the plain price within this many p.u. of the file's value, and
    `far_price` discourages it from going further."""
    far_price: float = 9.0
    """Beyond `near_voltage`, a set point's move costs this multiple of its plain price more. It
    then goes far only for the sake of a limit, and not to save MW."""
    set_point_share: float = 2e-4
    """At least cost, moving every voltage set point by 0.05 p.u. has to save this share of the
    cost, so that set points do not move for a trivial gain."""

    # Few moves
    many_controls: int = 150
    """With more than this many controls each move pays a fee, or the search would use them all."""
    fee: float = 0.05
    """The first fee is at least the price of this many MVA of violation, so a move has to remove
    that much."""
    fee_share: float = 0.002
    """The first fee is at least the price of this share of an insecure outage's mean violation, so
    that a move has to remove more where the violations are deep."""
    fee_scale: float = 0.3
    """A move of this share of a control's first move limit, or of its room, pays half the fee. The
    fee sets in smoothly so that it has a slope."""
    fee_rises: int = 4
    """The fee rises this many times, with a search after each, since hundreds of moves are too many
    to drop on one set of cuts."""
    fee_rise: float = 5.0
    """Each rise multiplies the fee by this factor, so that the least useful moves go first."""
    urgency_rise: float = 2.0
    """Each rise of the fee multiplies the price of a violation that is not discounted by this
    factor, so that what has been secured is not undone."""
    discount_with_fees: float = 0.02
    """With fees, this factor replaces `discount`, so that still fewer moves are spent on an
    overload that no dispatch removes."""
    margin: float = 0.15
    """With fees, steps aim inside each limit by this share of a worsening, which is 1% or 0.005
    p.u. by default. The margin absorbs the steps' errors."""
    moves_for_an_outage: int = 30
    """One more insecure outage counts as this many moves, so that few moves are not bought with
    security."""
    least_worth: float = 250.0
    """At least change, a move is kept only if it saves this many $/h, at the default violation
    price or above. Smaller gains are not worth a move."""
    worth_share: float = 0.004
    """A move also has to save this share of the price of the violations that are left, since a
    small gain means little beside deep violations."""
    pruning_share: float = 5e-5
    """At least cost, this share of the cost may be given up for the sake of fewer moves."""
    noise_share: float = 0.05
    """The file's dispatch is kept unless another secures an outage, or saves this share of the
    price of its violations. A smaller gain does not justify changing the file."""
    prunings: int = 2
    """At least change and without fees, worthless moves are dropped in this many passes, since one
    pass drops at most half of them."""
    urgency: float = 3.0
    """Once the least change has secured the grid, the price of a violation is multiplied by this
    factor, so that dropping moves or saving cost does not undo that."""
    rounds_after_pruning: int = 10
    """The search after a pruning or a rise of the fee has at most this many rounds, since it only
    adjusts the moves that remain."""
    most_trial_drops: int = 60
    """One pass over the moves tries at most this many drops, since each costs a linear program."""

    # Cuts
    outages_per_limit: int = 3
    """Each limit gets cuts of its own for about this many of its worst outages, since a limit's
    cuts are nearly parallel."""
    voltages_per_state: int = 12
    """Each outage gets cuts for about this many of its worst voltages of each kind, since the buses
    of one sagging pocket move together."""
    base_voltages: int = 150
    """The base case gets cuts for about this many of its worst voltages of each kind. It needs more
    than an outage, since its voltages lie near their limits all over the grid."""
    pocket: float = 3.0
    """The buses that one outage puts out of range are priced as at most this many, so that one
    pocket of many buses does not outweigh the other violations."""
    further_cuts: int = 4
    """One limit of one outage keeps at most this many cuts from other dispatches beside its own, to
    describe its curvature and kinks."""
    most_cuts: int = 700
    """At most this many limits are chosen for a cut at a time, which bounds the master problem."""
    most_terms: int = 40
    """A sparse cut keeps at most this many terms, since terms fill the solver's factors."""
    smallest_term: float = 2e-4
    """A term is dropped if a typical change moves the excess by less than this many p.u. through
    it, since that is below the linearisation error."""
    movable_units: int = 12
    """The master problem may change the corrective moves of this many units in each direction after
    an outage. Only the most effective are taken, since each adds a variable."""

    # The search
    weight: float = 1.0
    """The proximal term has this weight, in $/h per p.u. squared. It is small because it only has
    to make the step unique."""
    voltage_scale: float = 30.0
    """The proximal term multiplies a change of voltage by this factor, because 0.01 p.u. of voltage
    moves flows about as 0.3 p.u. of power does."""
    resolution: float = 2e-5
    """At least cost, a decrease of less than this fraction of the cost is not worth a round."""
    redispatch_resolution: float = 2e-3
    """At least change, a decrease of less than this fraction of the moves' price is not worth a
    round."""
    least_redispatch: float = 0.5
    """At least change, a decrease of less than this many $/h is ignored, since the power flow's
    tolerance leaves that much."""
    violation_resolution: float = 2e-3
    """A decrease of less than this fraction of the price of the violations is not worth a round."""
    harm_share: float = 0.9
    """After a harmful step on a large case, the controls behind this share of the change get short
    move limits, so that the others can still take long steps."""
    shrink_of_others: float = 0.8
    """After a harmful step, the move limits of the controls that were not behind the harm shrink
    only to this share, since they did little of it."""
    most_rounds: int = 60
    """One search has at most this many rounds, so that it ends even without a time limit."""
    most_corrections: int = 3
    """One step gets at most this many second-order corrections before its move limits shrink, since
    each costs a screening."""
    patience: int = 6
    """An outage with no solution is left out after this many rounds in which it came no nearer to
    one, so that it stops distorting the steps."""
    progress: float = 0.9
    """An outage with no solution has come nearer to one only if its shortfall has fallen to this
    share, so that a creeping gain does not keep it in the search."""
    few_outages: float = 2e5
    """While buses times outages are at most this number, screening is cheap, and every trial is
    screened against every outage."""
    large: float = 5e5
    """A case is large when its buses times its outages exceed this number. To save screenings, all
    its controls then move at once, in fewer rounds."""
    rounds_if_large: int = 26
    """One search of a large case has at most this many rounds, since each round is slow."""
    huge: float = 5e7
    """A case is huge when its buses times its outages exceed this number. A full check then takes
    seconds, so least cost is sought only near the file's dispatch."""
    rounds_if_huge: int = 5
    """Once a huge case is secured, its cost is lowered in at most this many rounds, since each
    round is slow."""
    most_repeats: int = 3
    """A small case's answer is secured again at most this many times, while that still changes it,
    so that a user who secures the answer finds little left to gain."""

    # ADMM
    admm_rounds: int = 4
    """ADMM gets this many rounds for one outage, the first with the big-M model. It seldom gains
    after the second."""
    admm_attempts: int = 6
    """ADMM is tried on at most this many outages that the cuts leave with no solution. Most such
    outages have none at any dispatch."""
    attempts_if_large: int = 2
    """On a large case ADMM is tried on only this many outages, since each block holds the whole
    grid."""
    load_margin: float = 0.01
    """An ADMM block carries this fraction more load, since ADMM nears a limit from beyond it."""
    block_price: float = 10.0
    """A block's imbalance costs this multiple of the violation price, because a solution comes
    before other limits."""


OPTIONS = SecureOptions()
