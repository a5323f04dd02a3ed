"""One outer loop serves phase I of both the competition's problem and the operator's.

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
    """A step is what the master problem proposes in one round."""

    @property
    def predicted(self) -> float:
        """Return the decrease of the merit function that the cuts predict, in $/h."""


class Verdict(NamedTuple):
    """A verdict states what screening found at a trial, and whether the step was accepted."""

    decrease: float
    is_serious: bool
    merit: float
    screened: int
    cuts: int


AnyStep = TypeVar("AnyStep", bound=Step)


class Descent(ABC, Generic[AnyStep]):
    """The outer loop alternates between the master problem and screening.

    A subclass states how a step is proposed, how it is screened, and what is learnt from it.
    """

    def __init__(self, context: Context, rounds: int = 0) -> None:
        self._context, self.iterations = context, rounds
        self._failures, self._last_predicted = 0, 0.0

    @property
    @abstractmethod
    def negligible(self) -> float:
        """Return the decrease of the merit function, in $/h, that is not worth another round."""

    @property
    def gave_up(self) -> bool:
        """Say whether failed solves ended the last run, so that it proves nothing."""
        return self._failures >= self._context.options.most_failures

    @property
    def _worth_going_on(self) -> float:
        """Return the least decrease in $/h over the last few rounds that justifies more."""
        return self._context.options.stall_window * self.negligible

    @property
    def _worth_a_trial(self) -> float:
        """Return the least predicted decrease in $/h for which a step is screened."""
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
        """Say whether to try again after a step that predicts no gain, and prepare that try if so.

        Such a step does not always prove that the centre is stationary: its solve may have failed.
        """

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
