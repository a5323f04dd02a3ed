"""ADMM's tuning constants, each with its reason. None is keyed to a particular case."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class PaperOptions:
    """The paper's values, but for the last four, which are departures from it."""

    beta: float = 2000.0
    tau: float = 2.0
    growth: float = 8.0
    """Of beta, after an outer iteration that did not halve the disagreement."""
    inner_tolerance: float = 0.1
    """Divided by the number of the outer iteration."""
    consensus: float = 1e-4
    dual_bound: float = 1e8
    """The hypercube that lambda is projected on."""
    per_worker: tuple[tuple[float, int], ...] = (
        (1_000, 20), (5_000, 15), (10_000, 10), (float("inf"), 5),
    )  # fmt: skip
    """Up to so many buses, each worker takes so many contingencies."""
    workers: int = 141
    """The size of the paper's cluster, which sets how much of the ranking is considered."""
    shares_beta: bool = True
    """Each block takes its share of beta. The base step's inertia is the sum over the blocks."""
    voltage_scale: float = 5.0
    """A voltage's dual is far larger than a power's, and would take as much longer to build."""
    most_inner: int = 15
    """On a nonconvex problem an inner loop may cycle, until a larger beta ends that."""
    passes_per_screening: int = 10
    """Screening costs as much as a few passes."""


@dataclass(frozen=True, kw_only=True)
class AdmmOptions:
    paper: PaperOptions = PaperOptions()

    # A block
    barrier: float = 1e-6
    """Where its solves end. The barrier's own pull on the set points is then negligible."""
    most_warm_iterations: int = 100
    """A warm solve takes about six. One that takes this many is started afresh."""
    most_cold_iterations: int = 300
    most_buses_held: int = 100_000
    """Summed over the whole blocks that one worker keeps between passes, at about 12 kB a bus."""
    switching_margin: float = 3e-4
    """In p.u.: about what the barrier keeps between a variable and a bound that binds."""

    # Adaptive penalties
    tau: float = 0.5
    """With one inner pass, a dual moves 1 / (1 + tau) of plain ADMM's step."""
    voltage_scale: float = 30.0
    """0.01 p.u. of voltage moves flows about as 0.3 p.u. of power does."""
    first_radius: float = 0.3
    """In p.u.: how far a block's dual can move its copy. Beta is the dual over the radius."""
    largest_radius: float = 1.0
    """A copy that strays further finds flat parts of the penalty, and its dual collapses."""
    smallest_radius: float = 0.01
    radius_change: float = 1.4
    """The most in one pass, as a factor."""
    least_share: float = 0.03
    """Of a block's largest dual, for set points that it has none for: it may soon have."""
    memory: float = 0.5
    """Of the earlier size of a dual, so that beta does not follow each swing."""
    zero_dual: float = 0.01
    """Of a contingency's weighted first-tier price."""

    # Rounds
    passes_per_round: int = 5
    """Screening, which ends a round, costs as much as a few passes."""
    relaxed_rounds: int = 3
    """With big-M blocks, which have a gradient where saturated units leave the true rule none."""
    most_blocks: int = 40
    """At a time, or one for each worker if that is more."""
    most_added: int = 12
    """In a round, likewise. Many outages share a remedy, and the first blocks find it."""
    share_worth_a_block: float = 2e-3
    """Of the whole penalty."""
    resolution: float = 2e-7
    """Of the objective: a smaller penalty or decrease is not worth a solve."""
    astray: float = 0.1
    """Of the first penalty. An iterate that loses so much to the best is given up for it."""

    # Small blocks
    most_buses_for_whole: int = 1000
    """Up to this size a whole block takes hundredths of a second, and every block is whole."""
    most_small_blocks: int = 400
    """At a time. Each takes a few rows as long as the list of set points."""
    most_small_added: int = 100
    """In one round."""
    small_passes_per_round: int = 8
    """A pass over small blocks costs little more than its base step, so more fit a screening."""

    # Hard outages
    most_hard_outages: int = 4
    """Each costs a nonlinear solve in every pass. With 0, the default method uses no ADMM."""
    most_buses_in_blocks: int = 60_000
    """Summed over their blocks, whose solves take a time in proportion to it."""
    largest_whole_block: int = 20_000
    """In buses. At 30,000, one solve near collapse can take 300 iterations and most of a minute."""
    worth_a_block: float = 5e-5
    """Of the objective: a smaller penalty could not repay those solves."""
    collapsing_imbalance: float = 0.52
    """In p.u.: an outage that needs so much reactive power from nowhere is near collapse."""
    failing_null_steps: int = 4
    """Caused by one outage. Its cuts have then been corrected thrice, in vain."""
    most_turns: int = 3
    """Near a collapse, the cuts can undo each turn's gain without end."""
    most_hard_rounds: int = 8
    most_null_rounds: int = 2
    """In a row. From a good base case, ADMM gains soon or not at all."""
