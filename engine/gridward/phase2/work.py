"""A worker solves one contingency of the sweep, by the fast path or by the nonlinear solver."""

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridward import recourse
from gridward.arrays import Ints
from gridward.cluster.pool import Failure, Workspace
from gridward.formats.solution import Solution2Layout
from gridward.network import Case, Network, State
from gridward.nlp.names import SolverChoice, Solves
from gridward.phase1.shared import CASE
from gridward.phase2.outcome import Charges, Outcome
from gridward.phase2.slots import Slots, Written, slot_text
from gridward.recourse.response import Actions, Response

JOB = "sweep"
"""The job is shared, and its tools are cached, under this name."""


@dataclass(frozen=True, eq=False)
class Job:
    """A job holds the base case and the settings that every task of one sweep shares."""

    base: State
    fast_path: bool
    with_states: bool
    """The flag says whether each state is wanted, for solution2.txt."""
    slots: Slots | None
    """The fast path writes each state into these slots, if it need not be sent back."""
    search_seconds: float
    """The fast path may spend at most this many seconds on one contingency."""
    solver: SolverChoice = "auto"


def ipopt_seconds(network: Network) -> float:
    """Return the most seconds that Ipopt may spend on one contingency."""
    return 60 + len(network.buses) / 50


class Task(NamedTuple):
    """A task asks a worker for a better response to one contingency."""

    position: int
    start: Actions | None
    to_beat: float
    """A new response must have a lower penalty than this, which is that of the best one known."""


class SentState(NamedTuple):
    """A state travels to the manager in this form, at a third of the size of its text.

    Few of its shunts have moved from the base case, and only those are sent.
    """

    rest: State
    moved: Ints

    @classmethod
    def of(cls, state: State, base: State) -> "SentState":
        """Pack a state for sending, without the shunt settings that are the base case's."""
        moved = np.flatnonzero(state.b != base.b)
        return cls(replace(state, b=state.b[moved]), moved)

    def whole(self, base: State) -> State:
        """Unpack the full state, taking the shunts that did not move from the base case."""
        b = base.b.copy()
        b[self.moved] = self.rest.b
        return replace(self.rest, b=b)


class Answer(NamedTuple):
    """An answer is a worker's result for one task."""

    outcome: Outcome | None
    """The outcome is None if the best response known still stands."""
    state: SentState | Written | None
    interrupted: bool = False
    failure: str = ""
    """The failure says why the nonlinear solver did not converge."""
    solves: Solves | None = None


class _Tools:
    """A worker builds these tools once for each job, and uses them for every task."""

    def __init__(self, case: Case, job: Job) -> None:
        self.case, self.job = case, job
        self._layout = Solution2Layout(case) if job.slots else None
        self._responder = None
        if job.fast_path:
            self._responder = recourse.Responder(case.network, job.base, job.search_seconds)

    def first_response(self, task: Task) -> Response:
        """Return the fast path's response to an outage, or the fallback if that path is off."""
        case = self.case
        contingency = case.contingencies[task.position]
        if self._responder is None:
            return recourse.fallback(case.network, self.job.base, contingency)
        return self._responder.respond(contingency, task.start)

    def answer(self, task: Task, response: Response, *, by_ipopt: bool) -> Answer | Failure:
        """Turn a response into the answer for the manager, unless it is infeasible or no better."""
        score, case, job = response.score, self.case, self.job
        if not score.feasible:
            return Failure("error", f"the response was discarded: {score.hard_constraint}")
        if score.penalty >= task.to_beat:
            return Answer(None, None)
        charges = Charges.of(case.network, score, case.contingencies[task.position])
        actions = response.actions if by_ipopt and not job.with_states else None
        outcome = Outcome(
            task.position, charges, response.solved_by, response.settled, actions=actions
        )
        if not job.with_states:
            return Answer(outcome, None)
        written = None if by_ipopt else self._write_slot(task.position, response.state)
        return Answer(outcome, written or SentState.of(response.state, job.base))

    def _write_slot(self, position: int, state: State) -> Written | None:
        """Write a state into its slot of solution2.txt, or return None if this worker cannot."""
        if not (self.job.slots and self._layout):
            return None
        text = slot_text(self._layout, self.case.network, position, state)
        return self.job.slots.write(self._layout.offset(position), text)


def _tools(workspace: Workspace) -> _Tools:
    """Return the worker's tools for the shared job, and rebuild them if the job has changed."""
    job: Job = workspace.shared[JOB]
    tools: _Tools | None = workspace.cache.get(JOB)
    if tools is None or tools.job is not job:
        workspace.cache.clear()  # phase I's models are no longer needed, and they are large
        tools = workspace.cache[JOB] = _Tools(workspace.shared[CASE], job)
    return tools


def by_power_flow(workspace: Workspace, task: Task) -> Answer | Failure:
    """Solve one contingency on a worker by the fast path, which is based on the power flow."""
    tools = _tools(workspace)
    return tools.answer(task, tools.first_response(task), by_ipopt=False)


def by_ipopt(workspace: Workspace, task: Task) -> Answer | Failure:
    """Solve one contingency on a worker by the nonlinear solver, from its first response."""
    tools = _tools(workspace)
    case, job = tools.case, tools.job
    give_up = time.monotonic() + ipopt_seconds(case.network)
    # Finding the fast path's response again is cheaper than sending it there and back.
    response = recourse.optimise(
        case.network,
        job.base,
        case.contingencies[task.position],
        tools.first_response(task),
        lambda: workspace.should_stop() or time.monotonic() > give_up,
        job.solver,
    )
    answer = tools.answer(task, response, by_ipopt=True)
    if isinstance(answer, Failure):
        return answer
    interrupted = workspace.should_stop()
    failure = "It ran out of time." if time.monotonic() > give_up else response.failure
    return answer._replace(
        interrupted=interrupted, failure="" if interrupted else failure, solves=response.solves
    )
