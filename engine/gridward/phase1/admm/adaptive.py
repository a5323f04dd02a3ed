"""This method solves phase I by ADMM alone, on the outages that screening finds costliest.

A round is a few passes and a screening, which renews the choice of blocks. On a small grid every
block holds the whole grid. On a large one the blocks are small, but for those of outages that have
no power flow to make one from. A round that gains nothing halves the largest radius, and the method
has converged when no radius is left.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from gridward.phase1.admm.consensus import Consensus
from gridward.phase1.admm.hard_outages import most_whole_blocks
from gridward.phase1.admm.penalties import AdaptiveAdmm
from gridward.phase1.base_block import BaseBlock
from gridward.phase1.bundle.cut_model import Cuts, base_flow_cuts
from gridward.phase1.candidates import Candidate, Incumbent
from gridward.phase1.context import Context
from gridward.phase1.descent import Verdict
from gridward.phase1.priced_descent import PricedDescent
from gridward.phase1.screening import History


class Round(NamedTuple):
    """A round holds the trial base case that a few passes of ADMM arrived at."""

    predicted: float
    """ADMM predicts no figure, so the decrease is infinite while it may still gain, and then 0."""
    trial: Candidate
    has_failed: bool = False


class AdmmDescent(PricedDescent[Round]):
    """ADMM goes on from its latest iterate, while the centre keeps the best of them."""

    def __init__(self, context: Context, block: BaseBlock, incumbent: Incumbent) -> None:
        super().__init__(context, block, incumbent)
        self._settings = settings = context.options.admm
        self._starts: dict[int, History] = {}
        self._consensus = Consensus(context, block, self.centre.state, "big-m", self._starts)
        self._admm = AdaptiveAdmm(self._consensus, context.case, settings)
        self._has_small_blocks = len(context.case.network.buses) > settings.most_buses_for_whole
        self._whole: set[int] = set()
        self._cuts: Cuts = {}
        self._latest: Candidate | None = None
        self._best: Candidate | None = None
        self._best_copies = dict(self._consensus.copies)
        self._rounds, self._started, self._most_loss = 0, 0.0, math.inf

    @property
    def proves_a_stall(self) -> bool:
        """Say whether the last run ended with the base block and every ADMM block solved."""
        return super().proves_a_stall and not self._consensus.failed

    def run(self) -> bool:
        """Run ADMM's rounds, with the largest radius restored to at least the first radius."""
        self._admm.largest_radius = max(self._admm.largest_radius, self._settings.first_radius)
        return super().run()

    def _propose(self) -> Round:
        """Renew the blocks, run a round of ADMM's passes, and return its iterate as the trial."""
        consensus, admm, self._started = self._consensus, self._admm, time.monotonic()
        latest = self._latest or self._first_iterate()
        if admm.largest_radius < self._settings.smallest_radius:
            return Round(0.0, latest)
        self._choose_blocks(latest)
        self._update_blocks_at(latest)
        if not (consensus.copies or self._cuts or self.iterations > 1):
            return Round(0.0, latest)
        passes = self._settings.small_passes_per_round if self._has_small_blocks else None
        proposal = admm.run_round(passes=passes) if consensus.copies else consensus.update_base()
        if proposal is None:
            return Round(0.0, latest, has_failed=True)
        attribution = consensus.attribution(self._incumbent.unsecured)
        return Round(math.inf, self._incumbent.candidate_of(proposal, attribution))

    def _first_iterate(self) -> Candidate:
        """Return the centre as ADMM's first iterate, and set how much an iterate may lose.

        A resumed run has lost its duals, and has to climb back to the centre.
        """
        self._most_loss = self._settings.most_loss_share * self.centre.objective.contingency_penalty
        if self.iterations == 1:
            self._best = self.centre
        return self.centre

    def _choose_blocks(self, latest: Candidate) -> None:
        """Drop the blocks with neither a dual nor a penalty, and add the costliest outages."""
        settings, admm, copies = self._settings, self._admm, self._consensus.copies
        weighted = np.nan_to_num(latest.penalties) * latest.weight
        least = max(
            settings.share_worth_a_block * weighted.sum(),
            settings.resolution * abs(latest.objective.total),
        )
        for k in [k for k in copies if weighted[k] <= least and not admm.has_dual(k)]:
            del copies[k]
        workers = self._context.pool.size
        most, most_added = max(settings.most_blocks, workers), max(settings.most_added, workers)
        if self._has_small_blocks:
            most, most_added = settings.most_small_blocks, settings.most_small_added
        wanted = self._options.admm_contingencies or most
        room = len(weighted) if wanted == "all" else max(wanted - len(copies), 0)
        costliest = np.argsort(-weighted, kind="stable")[: (weighted > least).sum()].tolist()
        for k in [k for k in costliest if k not in copies][: min(room, most_added)]:
            admm.add(k, weighted[k])
        self._incumbent.in_admm.update(copies)

    def _update_blocks_at(self, latest: Candidate) -> None:
        """Give the blocks their starts, and rebuild the small blocks at the latest iterate."""
        context, consensus = self._context, self._consensus
        consensus.state = latest.state
        for k in consensus.copies.keys() & latest.screened.keys():
            paid_for = self._history.get(k, History()).limits
            self._starts[k] = History(latest.screened[k].history.actions, paid_for)
        if not self._has_small_blocks:
            return
        self._whole &= consensus.copies.keys()
        room = most_whole_blocks(self._settings, len(latest.state.v)) - len(self._whole)
        unsolved = (latest.failed | consensus.failed) & consensus.copies.keys()
        costliest = sorted(unsolved - self._whole, key=lambda k: (-latest.penalties[k], k))
        self._whole.update(costliest[:room])
        consensus.linearise(consensus.copies.keys() - self._whole)
        # A flow that thousands of outages leave unchanged is priced once, in the base block.
        network, features, had_cuts = context.case.network, self._block.features, bool(self._cuts)
        self._cuts = base_flow_cuts(network, features, latest.state, latest.screened)
        if self._cuts or had_cuts:
            self._block.set_cuts(self._cuts, latest.state)

    def _tries_again(self, step: Round) -> bool:
        """Say whether the round failed.

        If it did, count the failure and halve the largest radius.
        """
        if step.has_failed:
            self._failures += 1
            self._admm.largest_radius /= 2
        return step.has_failed

    def _screen(self, step: Round) -> Verdict:
        """Screen the round's trial, which becomes ADMM's latest iterate even if it is worse."""
        self._latest = step.trial
        return self._verdict_on(step.trial, len(self._cuts))

    def _learn(self, step: Round, verdict: Verdict) -> None:
        """Adapt the largest radius to the gain, and drop an iterate far worse than the best.

        The blocks change from the big-M model to the exact one after the first few rounds.
        """
        settings, admm, consensus, trial = self._settings, self._admm, self._consensus, step.trial
        self._rounds, self._failures = self._rounds + 1, 0
        self._iteration_seconds = time.monotonic() - self._started
        self._incumbent.note(rounds=self.iterations)
        decrease = trial.saving_over(self._best) if self._best else math.inf
        if self._best is None or decrease > 0:
            self._best, self._best_copies = trial, dict(consensus.copies)
        if self._rounds == settings.relaxed_rounds:
            consensus.restart(trial.state, "exact")
        if self._rounds <= settings.relaxed_rounds:
            return
        if decrease > self.negligible:
            admm.largest_radius *= settings.radius_change
            admm.largest_radius = min(admm.largest_radius, settings.largest_radius)
        elif self._block.back_off in self._options.back_offs_for(self._context.case)[:-1]:
            admm.largest_radius = 0.0  # The duals carry over to the next back-off.
        else:
            admm.largest_radius /= 2
        if -decrease > self._most_loss:
            self._latest = self._best
            consensus.restart(self._best.state, "exact")
            consensus.copies |= self._best_copies
