"""The studies that can follow from an open run: its remedies, its moves, or a change to try."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from gridward.runs import tables
from gridward.runs.settings import CHANGES, UNUSED_SETTINGS, Command, Plan, Settings
from gridward.runs.store import Element, Follower, Network, Results
from gridward.runs.tables import NamedElement, placed
from gridward_tui.link.scene import Spot, Subject

_MOST_OF_A_KIND = 3


@dataclass(frozen=True)
class FollowUp:
    """A follow-up is a new run that starts from another, with the tab that it should open on."""

    words: str
    plan: Plan
    out: Path
    tab: str = "Verdict"
    origin: Path | None = None
    """The new run is compared with the run in this folder."""
    outage: int | None = None
    """The remedy of the outage at this position is shown at once."""


def with_remedies(run: Follower) -> FollowUp:
    """Return the assessment of the run's dispatch with every kind of remedy."""
    plan = _plan_for("assess", _dispatch_of(run), remedies="all")
    return FollowUp("Find remedies", plan, _folder_beside(run, "remedies"), "Remedies")


def secured(run: Follower) -> FollowUp:
    """Return the study that finds what to move in the run's case."""
    plan, out = _plan_for("secure", run.record.plan), _folder_beside(run, "secured")
    return FollowUp("Find what to move", plan, out, origin=run.folder.path)


def assessed(run: Follower) -> FollowUp:
    """Return the assessment of a competition run's dispatch by power flow."""
    plan = run.record.plan
    cluster, workers = plan.settings.cluster, plan.settings.workers
    settings = Settings(cluster=cluster, workers=workers, response=plan.rules.response)
    assessment = Plan("assess", plan.inputs, settings, run.folder.path)
    return FollowUp("Assess the dispatch", assessment, _folder_beside(run, "assessed"))


def about(run: Follower, element: NamedElement) -> Iterator[FollowUp]:
    """Yield each study that can be made of one element: a change, a hold, or its headroom."""
    name, origin, dispatch = placed(element.name, element.where), run.folder.path, _dispatch_of(run)
    if element.kind == "bus":
        for what in ("load", "generation"):
            plan = _plan_for("headroom", dispatch, buses=element.id, load=what == "load")
            words = f"Find the headroom for {what} at {name}"
            yield FollowUp(words, plan, _folder_beside(run, "headroom"), "Headroom")
        return
    if element.in_service or element.kind != "unit":
        option, undone = ("open", "close") if element.in_service else ("close", "open")
        given = {each: getattr(dispatch.settings, each) for each in (option, undone)}
        if element.id in given[undone]:
            changes = {undone: tuple(each for each in given[undone] if each != element.id)}
        else:
            changes = {option: (*given[option], element.id)}
        words = f"{'Take out' if element.in_service else 'Put in'} {name} and assess again"
        plan = _plan_for("assess", dispatch, **changes)
        yield FollowUp(words, plan, _folder_beside(run, "changed"), "Compared", origin)
    if element.kind == "unit" and element.in_service:
        own = run.record.plan
        plan = _plan_for("secure", own, hold=(*own.settings.hold, element.id))
        words = f"Hold {name} and secure{' again' * (own.command == 'secure')}"
        yield FollowUp(words, plan, _folder_beside(run, "held"), "Compared", origin)


def elements_at(
    results: Results, subject: Subject, spot: Spot | None, own_id: str
) -> list[NamedElement]:
    """Return the element with an id, those at a spot, those that an outage loses, and buses."""
    dispatch = results.require_assessed()
    network, outage = dispatch.case.network, subject.outage
    actions = (dispatch.outage(outage) if isinstance(outage, int) else outage).actions
    elements = [*tables.elements_with_id(network, own_id), *_at_spot(network, spot or Spot())]
    elements += [each.element for each in actions if each.verb == "open"][:_MOST_OF_A_KIND]
    buses = [bus for each in elements[:1] for bus in _buses_of(network, each)]
    elements += (Element("bus", bus) for bus in buses if not network.operation.is_star[bus])
    return [*dict.fromkeys(tables.named_element(network, each) for each in elements)]


def _at_spot(network: Network, spot: Spot) -> Iterator[Element]:
    """Yield the element at a spot and, at a bus, its running units.

    The buses and couplers that a split makes are no part of the case, and are left out.
    """
    (kind, k), units = spot, network.generators
    if kind in ("branch", "overload") and k < len(network.branches):
        yield Element("branch", k)
    elif kind == "unit":
        yield Element("unit", k)
    elif (kind == "bus" or "voltage" in kind) and k < len(network.buses):
        here = np.flatnonzero(units.on & (units.bus == k))[:_MOST_OF_A_KIND]
        yield from (Element("unit", g) for g in here.tolist())
        if not network.operation.is_star[k]:
            yield Element("bus", k)


def _buses_of(network: Network, element: Element) -> list[int]:
    """Return the buses that a branch or a unit connects to. Other elements give none."""
    kind, k = element
    if kind == "branch":
        return [int(network.branches.origin[k]), int(network.branches.end[k])]
    return [int(network.generators.bus[k])] if kind == "unit" else []


def _dispatch_of(run: Follower) -> Plan:
    """Return a plan that assesses the run's own dispatch, which for `secure` is its answer."""
    plan, summary = _plan_for("assess", run.record.plan), run.assessment
    if not (summary and (file := summary.native_file or summary.secured_file)):
        return plan
    inputs = replace(plan.inputs, case=run.folder.path / file, raw=None)
    # The secured file already has the changes to the case in it.
    return _plan_for("assess", Plan("assess", inputs, plan.settings), **dict.fromkeys(CHANGES, ()))


def _plan_for(command: Command, plan: Plan, **changes: Any) -> Plan:
    """Return the plan with another command, and without the settings that the command ignores."""
    defaults = {name: getattr(Settings(), name) for name in UNUSED_SETTINGS[command]}
    return replace(plan, command=command, settings=replace(plan.settings, **defaults | changes))


def _folder_beside(run: Follower, suffix: str) -> Path:
    """Return a folder that does not exist yet, named after the run's own."""
    path = run.folder.path
    names = (f"{path.name}-{suffix}{f'-{n}' * (n > 1)}" for n in count(1))
    return next(each for each in map(path.with_name, names) if not each.exists())
