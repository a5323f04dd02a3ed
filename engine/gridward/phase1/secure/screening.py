"""For `secure`, a worker lists the limits that outages come near, and then finds their cuts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.cluster.pool import Workspace
from gridward.network import Case, Contingency, State
from gridward.network.set_points import SetPoints
from gridward.phase1.cuts.features import Features
from gridward.phase1.secure.excesses import Excesses, Scales, id_of, lack_a_solution, position_of
from gridward.phase1.secure.gradients import Gradients, Line
from gridward.phase1.secure.undoing import Undoing, reactive_slopes
from gridward.rules import Rules
from gridward.security.assessor import Assessor
from gridward.security.corrective import corrected
from gridward.security.finding import BASE
from gridward.security.margins import Margins, are_of
from gridward.security.positions import outage_at

AS_READ, TRIAL = "secure.case", "secure.trial"
Form = Literal["sparse", "by controls", "with undoing"]


@dataclass(frozen=True, eq=False)
class Trial:
    """A trial is what a worker needs to rebuild a dispatch's base case and to differentiate it."""

    rules: Rules
    set_points: SetPoints
    state: State
    tapped: Ints
    controls: Ints
    """The array gives the index of each control's feature."""
    own: Floats
    """Each control has this value in the file."""
    x: Floats
    """Each control has this value in the trial."""


class Screened(NamedTuple):
    """A screening result lists some outages, and the limits that they come near."""

    positions: list[int]
    """The outages at these positions were solved, or were found to have no solution."""
    excesses: Excesses


class Tools:
    """The tools hold one trial's factorised base case on a worker."""

    def __init__(self, case: Case, trial: Trial) -> None:
        self.trial, self.case = trial, case
        self.assessor = Assessor(case.network, trial.state)
        self.scales = Scales(self.assessor)

    @cached_property
    def features(self) -> Features:
        """Return the layout of the base case's features, with the taps that may move."""
        return Features(self.assessor.network, self.trial.tapped)

    @cached_property
    def base_gradients(self) -> Gradients:
        """Return the gradients of the base case's own limits.

        They keep factors of their own, since each outage overwrites the assessor's.
        """
        margins = Margins(self.assessor, Contingency(""))
        margins.flow.keep_factors()
        return Gradients(margins, self.features)

    @cached_property
    def moved_voltages(self) -> tuple[Ints, Ints, Floats]:
        """Return the voltage controls that have moved, their buses, and their reactive slopes."""
        trial, v = self.trial, self.features.v
        moved = np.flatnonzero((trial.x != trial.own) & (trial.controls < v.stop))
        buses = trial.controls[moved] - v.start
        return moved, buses, reactive_slopes(*self.base_gradients.solution, buses)

    def margins(self, position: int) -> Margins:
        """Solve one outage with any corrective moves, and return its margins to the limits."""
        return corrected(self.assessor, outage_at(self.case.contingencies, position))


def _tools(workspace: Workspace) -> Tools:
    """Return the worker's tools for the shared trial, and rebuild them if the trial has changed."""
    tools: Tools | None = workspace.cache.get(TRIAL)
    if tools is None or tools.trial is not (trial := workspace.shared[TRIAL]):
        trial = workspace.shared[TRIAL]
        case = trial.set_points.applied_to(workspace.shared[AS_READ]).under(trial.rules)
        tools = workspace.cache[TRIAL] = Tools(case, trial)
    return tools


def screen_together(workspace: Workspace, positions: list[int]) -> Screened:
    """Screen outages as a batch, leaving out those that it cannot solve or that need correcting."""
    tools = _tools(workspace)
    outages = [outage_at(tools.case.contingencies, k) for k in positions]
    solved, found = tools.scales.after_together(positions, outages)
    if tools.assessor.network.rules.corrective_mw:
        broken = position_of(found.ids[found.amounts > 0])
        solved, found = (
            solved[~np.isin(solved, broken)],
            found.only(~np.isin(position_of(found.ids), broken)),
        )
    return Screened(solved.tolist(), found)


def screen(workspace: Workspace, position: int) -> Screened:
    """Solve one outage on a worker, and return the limits that it breaks or comes near.

    An outage with no solution lists only the power that it lacks.
    """
    tools = _tools(workspace)
    margins = tools.margins(position)
    if not margins.has_solution:
        lacking = Excesses(id_of(position, margins.near.keys), margins.near.excess)
        is_short = margins.solved is not None and not margins.solved.held[~margins.flow.dead].any()
        kept = are_of("reserve", lacking.ids) if is_short else lack_a_solution(lacking.ids)
        return Screened(
            [position],
            Excesses.joined([lacking.only(kept if kept.any() else lack_a_solution(lacking.ids))]),
        )
    return Screened([position], tools.scales.after(position, margins.values))


def linearise(workspace: Workspace, item: tuple[int, list[int], Form]) -> dict[int, Line]:
    """Return, by key, the gradients of some of a state's limits."""
    position, keys, form = item
    tools = _tools(workspace)
    base = tools.base_gradients
    gradients = base if position == BASE else Gradients(tools.margins(position), tools.features)
    keys = [key for key in keys if gradients.has(key)]
    if form == "sparse":
        return gradients.sparse(keys, may_correct=position != BASE)
    at = tools.trial.controls
    lines = {key: Line(None, gradients.by_controls(key, base)[at]) for key in keys}
    if form == "with undoing":
        trial, (moved, buses, slopes) = tools.trial, tools.moved_voltages
        undoing = Undoing(*gradients.solution, buses, trial.own[moved], slopes)
        for key, line in lines.items():
            jumps = line.coefficients * (trial.own - trial.x)
            if (effects := gradients.if_undone(key, undoing)) is not None:
                jumps[moved] = effects
            lines[key] = line._replace(if_undone=jumps)
    return lines


def balances(workspace: Workspace, islands: list[int]) -> list[Line]:
    """Return the gradient by the controls of the power that each of these islands needs."""
    tools = _tools(workspace)
    return [Line(None, tools.base_gradients.of_balance(k)[tools.trial.controls]) for k in islands]
