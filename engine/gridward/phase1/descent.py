"""The outer loop of phase I, for the competition's problem and for the operator's.

    minimise  merit(x) = cost(x) + penalty(x),   where only screening can evaluate penalty(x)

The master problem replaces the penalty by cuts, and stays near the centre. A serious step moves the
centre to a trial that screening finds better. A null step keeps the centre, and corrects the cuts
by what the trial has shown. The ratio of the actual decrease to the predicted one decides how far
the next step may go.
"""

from abc import ABC, abstractmethod
from typing import Generic, Literal, NamedTuple, Protocol, TypeVar

from gridward.events import RoundFinished
from gridward.phase1.context import Context

Outcome = Literal["stationary", "slow", "gave up", "interrupted"]


class Step(Protocol):
    @property
    def predicted(self) -> float:
        """The decrease of the merit function that the cuts predict, in $/h."""


class Verdict(NamedTuple):
    """What screening made of a trial."""

    decrease: float
    is_serious: bool
    merit: float
    screened: int
    cuts: int


AnyStep = TypeVar("AnyStep", bound=Step)


class Descent(ABC, Generic[AnyStep]):
    """A problem states how a step is proposed, how it is screened, and what is learnt from it."""

    def __init__(self, context: Context, rounds: int = 0) -> None:
        self._context, self.iterations = context, rounds
        self._failures, self._last_predicted = 0, 0.0

    @property
    @abstractmethod
    def negligible(self) -> float:
        """The decrease in $/h that is not worth another round."""

    @property
    def gave_up(self) -> bool:
        """Whether failed solves ended the last run, which then proves nothing about the centre."""
        return self._failures >= self._context.options.most_failures

    @property
    def _worth_going_on(self) -> float:
        return self._context.options.stall_window * self.negligible

    @property
    def _worth_a_trial(self) -> float:
        """The least predicted decrease for which a step is screened."""
        return self.negligible

    def descend(self) -> Outcome:
        """Iterate until nothing more is predicted, or the last few rounds gain too little."""
        context, decreases, self._failures = self._context, [], 0
        while not context.should_stop():
            decrease = self._iterate()
            if not self._failures:
                decreases.append(decrease or 0.0)
            if decrease is None:
                return "stationary"
            if self.gave_up:
                return "gave up"
            # Null steps prove little while the predicted decrease is still large.
            enough = self._worth_going_on
            window = context.options.stall_window * (2 if self._last_predicted > 5 * enough else 1)
            if len(decreases) >= window and sum(decreases[-window:]) < enough:
                return "slow"
            if self._should_pause():
                break
        return "interrupted"

    def _iterate(self) -> float | None:
        """Take one serious or null step. Return its decrease, or None if none is predicted."""
        self.iterations += 1
        step = self._propose()
        if self._context.should_stop():
            return 0.0
        if not step.predicted > self._worth_a_trial:
            return 0.0 if self._tries_again(step) else None
        self._last_predicted = step.predicted
        decrease, is_serious, merit, screened, cuts = verdict = self._screen(step)
        self._learn(step, verdict)
        self._context.emit(RoundFinished(self.iterations, merit, is_serious, screened, cuts))
        if is_serious:
            self._offer()
        return decrease if is_serious else 0.0

    @abstractmethod
    def _propose(self) -> AnyStep:
        """Solve the master problem about the centre."""

    @abstractmethod
    def _tries_again(self, step: AnyStep) -> bool:
        """Say whether a step that predicts no gain is no proof, and prepare another if so."""

    @abstractmethod
    def _screen(self, step: AnyStep) -> Verdict:
        """Screen the step's trial, and make it the centre if its merit is lower."""

    @abstractmethod
    def _learn(self, step: AnyStep, verdict: Verdict) -> None:
        """Correct the cuts after a null step, and decide how far the next step may go."""

    @abstractmethod
    def _offer(self) -> None:
        """Let the centre become the answer, if it is better than the present one."""

    @abstractmethod
    def _should_pause(self) -> bool:
        """Say whether to return to the caller, who may have a full check to make."""
