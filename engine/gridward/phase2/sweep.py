"""The sweep tries the fast path on all outages, a solver where it may gain, and else a fallback."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, Protocol

from gridward.cluster.pool import Failure, Pool, Workspace
from gridward.events import Emit, Message, Progress, StageStarted
from gridward.formats.solution import Solution2Layout
from gridward.network import Case
from gridward.nlp.names import SolverChoice, Solves
from gridward.phase1.ranking import ranking
from gridward.phase1.result import BaseSolution
from gridward.phase1.shared import CASE, map_solves
from gridward.phase2 import work
from gridward.phase2.fallbacks import Fallbacks
from gridward.phase2.outcome import CENT, Outcome
from gridward.phase2.slots import Slots, Written, slot_text
from gridward.phase2.work import Answer, SentState, Task

_TIMED_FALLBACKS = 20
"""This many fallbacks are timed, to learn how long closing the sweep will take."""
_MARGIN = 1.25
"""The estimated time for closing is multiplied by this factor, to be safe."""
_STOPPING_SECONDS = 1.0
"""The workers get up to this many seconds to hand in what they have."""


class Sink(Protocol):
    """A sink receives the sweep's results."""

    @property
    def layout(self) -> Solution2Layout | None:
        """Return the layout in which states are rendered, or None if states are not wanted."""

    @property
    def slots(self) -> Slots | None:
        """Return the file in which workers may write states themselves, if they can reach it."""

    def put(self, outcome: Outcome, text: bytes | Written | None) -> None:
        """Keep a contingency's latest outcome. Without a text, its state is unchanged."""

    def seconds_to_write(self, entries: int) -> float:
        """Estimate the seconds needed to write what is waiting, and `entries` more outcomes."""


class Sweep:
    """The sweep finds a response to every contingency, and hands each to the sink."""

    def __init__(
        self, case: Case, base: BaseSolution, sink: Sink, emit: Emit, done: Mapping[int, Outcome]
    ) -> None:
        self._case, self._base, self._sink, self._emit = case, base, sink, emit
        self._fallbacks = Fallbacks(case, base.state)
        self._ranked: list[int] = ranking(case.network, base.state, case.contingencies).tolist()
        self.outcomes, self.solves = dict(done), Solves()

    def solve(
        self,
        pool: Pool,
        *,
        fast_path: bool,
        deadline: float,
        should_stop: Callable[[], bool],
        solver: SolverChoice = "auto",
    ) -> None:
        """Solve contingencies until only the time for `close` is left before the deadline.

        The deadline moves back by any time that the pool spends without workers.
        """
        count, per_fallback = len(self._ranked), self._seconds_per_fallback()
        budget = deadline - time.monotonic()
        deadline -= min(_STOPPING_SECONDS, budget / 20) + pool.seconds_without_workers

        def out_of_time() -> bool:
            """Say whether to stop, on request or to leave time to write the fallbacks."""
            left = count - len(self.outcomes)
            closing = per_fallback * left + self._sink.seconds_to_write(left)
            now = time.monotonic() - pool.seconds_without_workers
            return should_stop() or now + _MARGIN * closing >= deadline

        # A hang must be noticed while there is still time for the items held up behind it.
        buses, with_states = len(self._case.network.buses), self._sink.layout is not None
        timeout = min(max(5, budget / 4), 30 + buses / 250)
        slots = self._sink.slots
        job = work.Job(self._base.state, fast_path, with_states, slots, timeout / 2, solver)
        pool.share(CASE, self._case)
        pool.share(work.JOB, job)
        if fast_path and (tasks := [self._task(k) for k in self._unsolved()]):
            self._emit(StageStarted("sweep", "power flow"))
            answers = self._map(pool, work.by_power_flow, tasks, count, out_of_time, timeout)
            with slots.opened() if slots else nullcontext():
                for k, answer in answers:
                    self._record_fast_path_answer(k, answer)

        tasks = [self._task(k) for k in self._ranked if self._is_open(k)]
        tasks.sort(key=lambda task: -task.to_beat)
        if tasks and not out_of_time():
            self._emit(StageStarted("sweep", "nonlinear solver"))
            longer = work.ipopt_seconds(self._case.network) + timeout
            for k, answer in self._map(pool, work.by_ipopt, tasks, len(tasks), out_of_time, longer):
                self._record_solver_answer(k, answer)

    @property
    def is_complete(self) -> bool:
        """Say whether the sweep is finished, so that more time would change nothing."""
        unsolved = any(outcome.flag == "unsolved" for outcome in self.outcomes.values())
        return not (unsolved or any(map(self._is_open, self._ranked)))

    def close(self) -> None:
        """Give every contingency that has no response yet its fallback."""
        unsolved = self._unsolved()
        detail = f"{len(unsolved):,} fallbacks" if unsolved else ""
        self._emit(StageStarted("writing", detail))
        for done, position in enumerate(unsolved, 1):
            self._amend_outcome(position, flag="unsolved")
            self._emit(Progress("writing", done, len(unsolved)))

    def _map(
        self,
        pool: Pool,
        solve: Callable[[Workspace, Task], Answer | Failure],
        tasks: Sequence[Task],
        total: int,
        should_stop: Callable[[], bool],
        timeout: float,
    ) -> Iterator[tuple[int, Answer | Failure]]:
        """Solve tasks on the workers, report progress, and yield each position and answer."""
        activity = "sweep: solver" if solve is work.by_ipopt else "sweep: power flow"
        done = total - len(tasks)
        self._emit(Progress("sweep", done, total))
        for index, answer in map_solves(
            pool, solve, tasks, activity=activity, should_stop=should_stop, item_timeout=timeout
        ):
            position = tasks[index].position
            if isinstance(answer, Failure):
                self._warn(position, answer.message)
            yield position, answer
            done += 1
            self._emit(Progress("sweep", done, total))

    def _warn(self, position: int, cause: str) -> None:
        """Emit a warning that names a contingency and the cause of its failure."""
        label = self._case.contingencies[position].label
        self._emit(Message(f"contingency {label}: {cause}", "warning"))

    def _record_fast_path_answer(self, position: int, answer: Answer | Failure) -> None:
        """Record the fast path's answer, or keep the known response if it found no better."""
        if isinstance(answer, Failure):
            self._amend_outcome(position, flag=answer.cause, note=answer.message)
        elif answer.outcome is None:
            self._amend_outcome(position)
        else:
            self._store_outcome(answer.outcome, self._answer_text(position, answer))

    def _record_solver_answer(self, position: int, answer: Answer | Failure) -> None:
        """Record the nonlinear solver's answer to a contingency, and flag a solve that failed."""
        if isinstance(answer, Failure):
            self._amend_outcome(position, flag=answer.cause, note=answer.message)
            return
        self.solves.update(answer.solves)
        ending: dict[str, Any] = {"settled": not answer.interrupted}
        if answer.failure:
            ending |= {
                "flag": "failed",
                "note": f"the nonlinear solver did not converge: {answer.failure}",
            }
            self._warn(position, ending["note"])
        if answer.outcome is not None:
            self._store_outcome(
                replace(answer.outcome, **ending), self._answer_text(position, answer)
            )
        elif not answer.interrupted:
            self._amend_outcome(position, **ending)

    def _amend_outcome(self, position: int, **changes: Any) -> None:
        """Change fields of a contingency's best known outcome, or else of its fallback."""
        if known := self.outcomes.get(position):
            self._store_outcome(replace(known, **changes), None)
        else:
            outcome = replace(self._fallbacks.outcome(position), **changes)
            self._store_outcome(outcome, self._fallback_text(position))

    def _fallback_text(self, position: int) -> bytes | None:
        """Render a contingency's fallback for solution2.txt, if states are wanted."""
        if (layout := self._sink.layout) is None:
            return None
        return slot_text(layout, self._case.network, position, self._fallbacks.state(position))

    def _answer_text(self, position: int, answer: Answer) -> bytes | Written | None:
        """Return an answer's text for solution2.txt, or its checksum if already written."""
        if not isinstance(answer.state, SentState):
            return answer.state
        assert self._sink.layout
        state = answer.state.whole(self._base.state)
        return slot_text(self._sink.layout, self._case.network, position, state)

    def _store_outcome(self, outcome: Outcome, text: bytes | Written | None) -> None:
        """Hand an outcome and its text to the sink, and remember it as the contingency's best."""
        self._sink.put(outcome, text)
        self.outcomes[outcome.position] = replace(outcome, actions=None)

    def _unsolved(self) -> list[int]:
        """Return the positions of the contingencies with no outcome yet, most severe first."""
        return [k for k in self._ranked if k not in self.outcomes]

    def _is_open(self, position: int) -> bool:
        """Say whether a contingency is still worth solving, being neither settled nor flagged."""
        known = self.outcomes.get(position)
        return known is None or not (known.settled or known.flag)

    def _task(self, position: int) -> Task:
        """Return a contingency's task, with phase I's actions and the penalty to beat."""
        if known := self.outcomes.get(position):
            to_beat = known.charges.penalty
        else:
            # A response that only equals the fallback still says how the contingency was solved.
            to_beat = float(self._fallbacks.penalty[position]) + CENT
        return Task(position, self._base.actions.get(position), to_beat)

    def _seconds_per_fallback(self) -> float:
        """Time the scoring and rendering of a few fallbacks, and return the least seconds."""
        quickest = math.inf if self._ranked else 0.0
        for position in self._ranked[:_TIMED_FALLBACKS]:
            started = time.perf_counter()
            self._fallbacks.outcome(position)
            self._fallback_text(position)
            quickest = min(quickest, time.perf_counter() - started)
        return quickest
