"""ADMM's tuning constants are stated here with their reasons. None is keyed to one case."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class PaperOptions:
    """The method `paper` uses the paper's values, except in the last four options."""

    beta: float = 2000.0
    """The outer penalty beta starts at the paper's value, in $/h per p.u. squared."""
    tau: float = 2.0
    """The inner penalty rho is this multiple of beta, as in the paper."""
    growth: float = 8.0
    """Beta grows by this factor after an outer iteration that did not halve the disagreement, which
    forces the copies towards the base case."""
    inner_tolerance: float = 0.1
    """An inner loop ends when its residuals, in p.u., are below this value divided by the number of
    the outer iteration. Later loops are thus solved more exactly."""
    consensus: float = 1e-4
    """The method has converged when no copy is further than this many p.u. from the base case."""
    dual_bound: float = 1e8
    """Each outer dual lambda is kept within plus or minus this many $/h per p.u., which is the
    paper's projection on a hypercube."""
    per_worker: tuple[tuple[float, int], ...] = (
        (1_000, 20), (5_000, 15), (10_000, 10), (float("inf"), 5),
    )  # fmt: skip
    """Each pair gives a largest number of buses, and the number of contingencies that each worker
    takes on such a grid. A larger grid's blocks are slower, so a worker takes fewer."""
    workers: int = 141
    """The paper's cluster had this many workers, which sets how much of the ranking is
    considered."""
    shares_beta: bool = True
    """If this is true, beta is divided by the number of blocks, because the base step's inertia is
    the sum over the blocks."""
    voltage_scale: float = 5.0
    """A voltage's beta is a power's times the square of this factor. A voltage's dual is far larger
    than a power's, and would otherwise take as much longer to build."""
    most_inner: int = 15
    """An inner loop ends after at most this many passes. On a nonconvex problem it may cycle until
    a larger beta ends that."""
    passes_per_screening: int = 10
    """The iterate is screened once in this many passes, since screening costs as much as a few."""


@dataclass(frozen=True, kw_only=True)
class AdmmOptions:
    """The options tune the adaptive ADMM and its blocks."""

    paper: PaperOptions = PaperOptions()
    """The method `paper` has tuning constants of its own."""

    # A block
    barrier: float = 1e-6
    """A block's solves end at this barrier parameter, where the barrier's own pull on the set
    points is negligible."""
    most_warm_iterations: int = 100
    """A warm solve of a block is started afresh after this many iterations, since it should take
    only about six."""
    most_cold_iterations: int = 300
    """A block's first solve fails after this many iterations, so that one block cannot hold up a
    pass without end."""
    most_buses_held: int = 100_000
    """The whole blocks that one worker keeps between passes have at most this many buses in all.
    That bounds its memory, at about 12 kB a bus."""
    switching_margin: float = 3e-4
    """A mode is switched when its variable is within this many p.u. of its bound, which is about
    what the barrier keeps between a variable and a bound that binds."""

    # Adaptive penalties
    tau: float = 0.5
    """The inner penalty rho is this multiple of beta. With one inner pass, a dual then moves 1 / (1
    + tau) of plain ADMM's step."""
    voltage_scale: float = 30.0
    """ADMM's terms multiply a change of voltage by this factor, because 0.01 p.u. of voltage moves
    flows about as 0.3 p.u. of power does."""
    first_radius: float = 0.3
    """A new block has this radius in p.u., which is how far its dual can move its copy. The radius
    sets beta, which goes with the dual over the radius."""
    largest_radius: float = 1.0
    """No radius grows beyond this many p.u. A copy that strays further finds flat parts of the
    penalty, and its dual collapses."""
    smallest_radius: float = 0.01
    """A block's radius adapts down to this many p.u. The method `admm` has converged once rounds
    without a gain have pushed the largest radius below it."""
    radius_change: float = 1.4
    """A radius grows or shrinks by at most this factor in one pass, so that beta changes
    gradually."""
    least_share: float = 0.03
    """Every set point's dual counts as larger by this fraction of the block's largest dual, since a
    set point that has no dual yet may soon have one."""
    memory: float = 0.5
    """The earlier size of a dual has this weight in its running average, so that beta does not
    follow each swing."""
    zero_dual: float = 0.01
    """A dual counts as zero below this fraction of a contingency's weighted first-tier price, so
    that an idle block can be dropped."""

    # Rounds
    passes_per_round: int = 5
    """A round has this many passes, since the screening that ends it costs as much as a few."""
    relaxed_rounds: int = 3
    """This many rounds at the start use big-M blocks, which have a gradient where saturated units
    leave the true rule none."""
    most_blocks: int = 40
    """At most this many whole blocks take part at a time, or one for each worker if that is more,
    since each costs a nonlinear solve in every pass."""
    most_added: int = 12
    """A round adds at most this many whole blocks, or one for each worker if that is more. Many
    outages share a remedy, and the first blocks find it."""
    share_worth_a_block: float = 2e-3
    """An outage gets a block only if it has more than this fraction of the whole penalty, which
    keeps the solves for the outages that matter."""
    resolution: float = 2e-7
    """An outage's weighted penalty is not worth a solve below this fraction of the objective."""
    most_loss_share: float = 0.1
    """An iterate is given up for the best one if it is dearer by more than this fraction of the
    first penalty, since ADMM has then gone astray."""

    # Small blocks
    most_buses_for_whole: int = 1000
    """Up to this many buses every block holds the whole grid, since its solve then takes only
    hundredths of a second."""
    most_small_blocks: int = 400
    """At most this many small blocks take part at a time. They can be many, since each takes only a
    few rows as long as the list of set points."""
    most_small_added: int = 100
    """A round adds at most this many small blocks, since many outages share a remedy."""
    small_passes_per_round: int = 8
    """A round over small blocks has this many passes. Such a pass costs little more than its base
    step, so more of them fit one screening."""

    # Hard outages
    most_hard_outages: int = 4
    """The default method gives at most this many hard outages a block, since each costs a nonlinear
    solve in every pass. With 0, it uses no ADMM."""
    most_buses_in_blocks: int = 60_000
    """The hard outages' blocks have at most this many buses in all, since their solves take a time
    in proportion to that sum."""
    largest_whole_block: int = 20_000
    """No whole block is built for a grid of more than this many buses. At 30,000, one solve near
    collapse can take 300 iterations and most of a minute."""
    worth_a_block: float = 5e-5
    """A hard outage gets a block only if its weighted penalty exceeds this fraction of the
    objective. A smaller penalty could not repay the block's solves."""
    collapsing_imbalance: float = 0.52
    """An outage that needs more than this many p.u. of reactive power from nowhere is near
    collapse, and so counts as hard."""
    failing_null_steps: int = 4
    """An outage that has caused this many null steps counts as hard, since its cuts have then been
    corrected thrice in vain."""
    most_turns: int = 3
    """The bundle method hands over to ADMM at most this many times. Near a collapse, the cuts can
    undo each turn's gain without end."""
    most_hard_rounds: int = 8
    """One turn of ADMM on the hard outages has at most this many rounds, which bounds its time."""
    most_null_rounds: int = 2
    """A turn ends after this many rounds in a row without a gain. From a good base case, ADMM gains
    soon or not at all."""
