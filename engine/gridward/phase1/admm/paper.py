"""The published method ranks the outages, and gives ADMM as many as the workers can take."""

import math
import time
from collections.abc import Iterator
from itertools import count

import numpy as np

from gridward.events import AdmmIteration
from gridward.phase1.admm.adaptive import Round
from gridward.phase1.admm.consensus import Consensus
from gridward.phase1.admm.options import PaperOptions
from gridward.phase1.admm.two_level import Copy, disagreement, dual_residual
from gridward.phase1.base_block import BaseBlock, Proposal
from gridward.phase1.candidates import Candidate, Incumbent
from gridward.phase1.context import Context
from gridward.phase1.descent import Verdict
from gridward.phase1.priced_descent import PricedDescent
from gridward.phase1.ranking import ranking


def paper_method(context: Context, block: BaseBlock, incumbent: Incumbent) -> bool:
    """Run the paper's Algorithm 1, and say whether its blocks reached consensus.

    ADMM's own objective sees only its blocks. So every few passes its iterate is screened, and the
    best iterate by the true score is the answer.
    """
    search = _PaperDescent(context, block, incumbent)
    while not (search.has_ended or context.should_stop()):
        search.run()
        search.check_fully()
    answer = incumbent.candidate
    is_checked = not (len(answer.unchecked) or answer.failed)
    return search.has_agreed and is_checked and not context.should_stop()


class _PaperDescent(PricedDescent[Round]):
    """The paper's Algorithm 2 runs on here, whatever the screenings of its iterates find."""

    def __init__(self, context: Context, block: BaseBlock, incumbent: Incumbent) -> None:
        super().__init__(context, block, incumbent)
        self.has_ended = self.has_agreed = False
        self._rounds, self._started = self._run_admm(), 0.0

    def _run_admm(self) -> Iterator[Candidate]:
        """Yield ADMM's iterate after every few passes, and after the last."""
        context, incumbent, options = self._context, self._incumbent, self._options.admm.paper
        chosen = _most_severe(context, incumbent)
        incumbent.in_admm.update(chosen)
        consensus = Consensus(context, self._block, self.centre.state, "paper", self._history)
        passes = two_level_admm(consensus, chosen, options)
        for number, (iteration, proposal) in enumerate(passes, start=1):
            is_last = iteration.consensus < options.consensus
            self.has_agreed = is_last and not consensus.failed
            if proposal and (is_last or number % options.passes_per_screening == 0):
                yield incumbent.candidate_of(proposal, consensus.attribution(incumbent.unsecured))
                consensus.announce()

    def _propose(self) -> Round:
        """Advance ADMM by a few passes, and return its iterate as the next trial."""
        self._started, trial = time.monotonic(), next(self._rounds, None)
        self.has_ended = trial is None
        return Round(0.0, self.centre) if trial is None else Round(math.inf, trial)

    def _tries_again(self, step: Round) -> bool:
        """Return False, since a round without a trial means that ADMM has ended."""
        return False

    def _screen(self, step: Round) -> Verdict:
        """Screen ADMM's iterate, and make it the centre if it is cheaper."""
        return self._verdict_on(step.trial, cuts=0)

    def _learn(self, step: Round, verdict: Verdict) -> None:
        """Record only the round's time, since the paper's method does not adapt to screening."""
        self._iteration_seconds = time.monotonic() - self._started


def _most_severe(context: Context, incumbent: Incumbent) -> list[int]:
    """Choose the contingencies that get a block, in the order of the paper's ranking.

    The paper gives so many to each of its 141 workers. With fewer workers, those of the same list
    that need slack go first: for the others, a power flow has shown that a copy agrees at no cost.
    """
    case, wanted, options = context.case, context.options.admm_contingencies, context.options.admm
    ranked: list[int] = ranking(case.network, incumbent.unsecured, case.contingencies).tolist()
    if wanted is not None:
        return ranked if wanted == "all" else ranked[:wanted]
    buses, workers = len(case.network.buses), context.pool.size
    per_worker = next(each for most, each in options.paper.per_worker if buses <= most)
    penalties = incumbent.candidate.penalties
    is_cleared = penalties <= options.share_worth_a_block * np.nansum(penalties)
    listed = ranked[: per_worker * max(options.paper.workers, workers)]
    return sorted(listed, key=is_cleared.__getitem__)[: per_worker * workers]


def two_level_admm(
    consensus: Consensus, chosen: list[int], options: PaperOptions
) -> Iterator[tuple[AdmmIteration, Proposal | None]]:
    """Run the paper's Algorithm 2, and yield each pass's residuals and base case.

    The passes end at consensus, or when a step fails or is stopped.
    """
    scale = consensus.scale(options.voltage_scale)
    beta = options.beta / (len(chosen) if options.shares_beta else 1) * scale**2
    copies, proposal, last_apart = consensus.copies, None, float("inf")
    copies.update(dict.fromkeys(chosen, Copy.of(consensus.x0, beta, options.tau)))
    consensus.announce()
    for outer in count(1):
        for inner in range(1, options.most_inner + 1):
            # The first base step would return the point that it starts from.
            if (outer, inner) != (1, 1) and (proposal := consensus.update_base()) is None:
                return
            before = list(copies.values())
            if (iteration := consensus.update_copies(outer, inner)) is None:
                return
            yield iteration, proposal
            if iteration.consensus < options.consensus:
                return
            # The paper's test of the primal residual alone lets beta freeze x0 short of its
            # optimum. Its theorems ask for a small dual residual too.
            dual = abs(dual_residual(before, copies.values()) / scale).max() / options.beta
            if max(iteration.residual, dual) <= options.inner_tolerance / outer:
                break
        apart = disagreement(consensus.x0, copies.values())
        if apart > 0.5 * last_apart:
            beta = options.growth * beta
        last_apart = apart
        copies.update({k: copy.after_outer(beta, options.dual_bound) for k, copy in copies.items()})
