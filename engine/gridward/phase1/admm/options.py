"""ADMM's tuning constants, each with its reason. None is keyed to a particular case."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class AdmmOptions:
    most_hard_outages: int = 4
    """Each costs a nonlinear solve in every pass. With 0, the default method uses no ADMM."""
    worth_a_block: float = 5e-5
    """Of the objective: a smaller penalty could not repay those solves."""
    most_passes: int = 8
    most_null_passes: int = 2
    """Passes in a row with no decrease. A warm ADMM gains at once or not at all."""
    least_beta: float = 4
    """Times a contingency's weighted first-tier price, below which the blocks drift apart."""
